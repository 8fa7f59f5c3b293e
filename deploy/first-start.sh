#!/bin/sh
# first-start.sh SITE FOLDER: makes a token for an engineer and one for Prometheus, unless FOLDER has them.
set -eu

make_token() {
  [ -s "$2/$3.token" ] && return
  made="$(rtod token create "$1" "$3 $(date -u +%Y-%m-%dT%H:%M:%S)" --role "$4" --json)"
  umask "$5"
  printf %s "$made" | python -c 'import json, sys; print(json.load(sys.stdin)["token"])' >"$2/$3.token"
}

make_token "$1" "$2" engineer engineer 077
make_token "$1" "$2" prometheus viewer 027
