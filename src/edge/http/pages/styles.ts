/**
 * The look that every page shares. Both colour schemes meet WCAG AA contrast. The demo imports it in Node, which cannot
 * load JSX.
 */
export const BASE_STYLES = `
:root {
  color-scheme: light dark;
  --page: light-dark(#f6f7f9, #0e1116);
  --card: light-dark(#ffffff, #171b22);
  --inset: light-dark(#f1f3f6, #1f242d);
  --line: light-dark(#dde1e7, #2e3540);
  --control: light-dark(#858d99, #6b7584);
  --text: light-dark(#171c24, #e8ebf0);
  --muted: light-dark(#566070, #a0a9b8);
  --accent: light-dark(#3548c9, #9dabff);
  --on-accent: light-dark(#ffffff, #0e1116);
  --accent-soft: light-dark(#eceffd, #222848);
  --good: light-dark(#13693a, #6fd49a);
  --good-soft: light-dark(#e5f5eb, #14291e);
  --warn: light-dark(#7d4e00, #f0bf62);
  --warn-soft: light-dark(#fdf2da, #2f2510);
  --bad: light-dark(#b3202c, #ff9a9f);
  --bad-soft: light-dark(#fdebec, #351a1d);
}
* { box-sizing: border-box; }
body {
  margin: 0; background: var(--page); color: var(--text); overflow-wrap: anywhere;
  font: 15px/1.55 Inter, system-ui, -apple-system, "Segoe UI", sans-serif;
}
h1, h2, h3 { margin: 0; line-height: 1.25; letter-spacing: -0.012em; }
h1 { font-size: 1.5rem; }
h2 { font-size: 1.08rem; }
h3 { font-size: 0.95rem; }
p, ul, ol, dl, dd { margin: 0; }
a { color: var(--accent); text-underline-offset: 0.15em; }
code, pre { font: 0.86rem/1.5 ui-monospace, SFMono-Regular, Menlo, Consolas, monospace; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; }
.muted { color: var(--muted); }
.whole, #reference { white-space: nowrap; }
.small { font-size: 0.86rem; }
.stack { display: grid; gap: 1rem; grid-template-columns: minmax(0, 1fr); align-content: start; }
.stack.tight { gap: 0.3rem; }
.row { display: flex; flex-wrap: wrap; gap: 0.6rem; align-items: center; }
.card { background: var(--card); border: 1px solid var(--line); border-radius: 12px; padding: 1.5rem; }
.sheet { width: min(100% - 2rem, 30rem); margin: min(14vh, 7rem) auto 2rem; }
.sheet.wide { width: min(100% - 2rem, 44rem); margin-top: min(7vh, 4rem); }
.sheet .card { padding: clamp(1.25rem, 5vw, 2rem); box-shadow: 0 1px 3px #0000000d; }
.eyebrow { color: var(--muted); font-size: 0.86rem; font-weight: 600; }
button, .button {
  display: inline-flex; align-items: center; justify-content: center; min-height: 2.5rem; padding: 0 1rem;
  border: 1px solid var(--control); border-radius: 8px; background: var(--card); color: var(--text);
  font: inherit; font-weight: 550; text-decoration: none; cursor: pointer; white-space: nowrap;
}
button:hover, .button:hover { background: var(--inset); }
button.primary, .button.primary { background: var(--accent); border-color: var(--accent); color: var(--on-accent); }
.primary:hover { filter: brightness(1.1); }
.facts { display: grid; grid-template-columns: minmax(7rem, max-content) minmax(0, 1fr); gap: 0.55rem 1.5rem; }
.facts dt { color: var(--muted); }
.footnote { border-top: 1px solid var(--line); padding-top: 1rem; }
.plain { list-style: none; padding: 0; }
.chips { display: flex; flex-wrap: wrap; gap: 0.3rem; }
.badge {
  display: inline-block; padding: 0.05rem 0.55rem; border-radius: 1rem; font-size: 0.8rem; font-weight: 550;
  background: var(--inset); color: var(--muted);
}
.good { background: var(--good-soft); color: var(--good); }
.warn { background: var(--warn-soft); color: var(--warn); }
.bad { background: var(--bad-soft); color: var(--bad); }
@media (max-width: 36rem) {
  .facts { grid-template-columns: minmax(0, 1fr); gap: 0; }
  .facts dd { margin-bottom: 0.7rem; }
  .card { padding: 1.1rem; }
}`;
