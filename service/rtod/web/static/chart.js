// <rtod-chart>: draws its `spec` with Plotly while it is in sight, and again only when something has changed.

import { h } from "./dom.js";
import { figure } from "./figure.js";

const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false };
const inSight = new Set();
let loading;

/** Plotly is several megabytes, so a view that has no chart never waits for it. */
function plotly() {
  loading ??= new Promise((resolve, reject) => {
    const script = h("script", { src: "static/plotly.min.js" });
    script.onload = () => resolve(window.Plotly);
    script.onerror = () => {
      loading = null;
      reject();
    };
    document.head.append(script);
  });
  return loading;
}

const sight = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) {
      inSight[isIntersecting && target.isConnected ? "add" : "delete"](target);
      target.draw();
    }
  },
  { rootMargin: "300px" },
);
const size = new ResizeObserver((entries) => entries.forEach(({ target }) => target.draw()));

class Chart extends HTMLElement {
  #spec;
  #drawn;

  get spec() {
    return this.#spec;
  }

  set spec(spec) {
    this.#spec = spec;
    this.draw();
  }

  connectedCallback() {
    sight.observe(this);
    size.observe(this);
  }

  disconnectedCallback() {
    sight.unobserve(this);
    size.unobserve(this);
    inSight.delete(this);
    if (this.#drawn) window.Plotly.purge(this);
    this.#drawn = null;
  }

  async draw() {
    const Plotly = inSight.has(this) && (await plotly().catch(() => null));
    await new Promise((resolve) => setTimeout(resolve)); // One chart at a time, so that clicks are heard between.
    if (!Plotly || !inSight.has(this)) return;
    const style = getComputedStyle(this);
    const colours = ["ink", "soft", "line", "shade", "wash", "surface", "warning"].map((key) => [
      key,
      style.getPropertyValue(`--${key}`),
    ]);
    const look = { ...Object.fromEntries(colours), font: style.fontFamily, em: parseFloat(style.fontSize) };
    const all = [this.#spec, { ...look, width: this.clientWidth, height: this.clientHeight }];
    const wanted = JSON.stringify(all);
    if (wanted === this.#drawn) return;
    this.#drawn = wanted;
    const { data, layout } = figure(...all);
    Plotly.react(this, data, layout, CONFIG);
  }
}

customElements.define("rtod-chart", Chart);

/** `spec` is described in figure.js. Its title and unit are set here as text, and never given to Plotly as markup. */
export function chart(key, title, aside, spec) {
  const picture = h("div", { role: "img", "aria-label": `Chart of ${key}` }, h("rtod-chart", { spec }));
  return h("figure", { "data-key": key }, h("figcaption", h("span", title), h("span.aside", aside)), picture);
}

export const charts = (figures, kind = figures.length % 3 && figures.length % 4 === 0 ? "fours" : "") =>
  h(`div.charts.${kind}`, figures);

/** `entries` are [kind of swatch, words]. */
export const legend = (entries, ...rest) =>
  h(
    "p.legend",
    entries.map(([kind, words]) => h("span", h(`i.${kind}`), words)),
    h("span", rest),
  );
