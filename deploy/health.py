"""python health.py PORT [tls]: exits with 0 while the service on this machine says that its cycle loops run."""

import ssl
import sys
from http.client import HTTPConnection, HTTPException, HTTPSConnection


def is_healthy(port: int, tls: bool) -> bool:
    # The certificate names the machine as others see it, and nothing secret is sent.
    trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trusting.check_hostname, trusting.verify_mode = False, ssl.CERT_NONE
    place = "127.0.0.1", port
    connection = HTTPSConnection(*place, timeout=5, context=trusting) if tls else HTTPConnection(*place, timeout=5)
    try:
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False


if __name__ == "__main__":
    sys.exit(not is_healthy(int(sys.argv[1]), sys.argv[2:] == ["tls"]))
