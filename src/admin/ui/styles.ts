import { COPY_SCRIPT, TOKEN_STYLES } from "../../edge/account/tokens-page.tsx";

export const CONSOLE_STYLES = `${TOKEN_STYLES}
.skip { position: absolute; left: -100vw; }
.skip:focus { left: 1rem; top: 0.5rem; z-index: 1; background: var(--card); padding: 0.5rem 1rem; border-radius: 8px; }
.bar { background: var(--card); border-bottom: 1px solid var(--line); }
.column { width: min(100% - 2rem, 68rem); margin-inline: auto; }
.bar .column { display: flex; align-items: center; gap: 0.75rem; min-height: 3.5rem; }
.brand { display: flex; align-items: center; gap: 0.55rem; color: var(--text); font-weight: 700; text-decoration: none; flex: none; }
.brand svg { color: var(--accent); }
.crumb { color: var(--muted); overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
.push { margin-left: auto; }
main.column { padding-block: 2rem 4rem; gap: 1.25rem; }
.narrow { width: min(100%, 40rem); margin-inline: auto; }
.pull { margin-right: auto; }
.unseen { position: absolute; clip-path: inset(50%); width: 1px; height: 1px; overflow: hidden; }
.trail a { color: var(--muted); font-weight: 550; }
.trail ~ form, .trail ~ form ~ .card, .trail ~ .card:has(+ form) { max-width: 53.5rem; }
.spread { justify-content: space-between; }
.tabs { display: flex; flex-wrap: wrap; gap: 0 0.25rem; border-bottom: 1px solid var(--line); }
.tabs a { padding: 0.55rem 0.75rem; color: var(--muted); font-weight: 550; text-decoration: none; white-space: nowrap; outline-offset: -2px; }
.tabs a:hover { color: var(--text); }
.tabs a[aria-current] { color: var(--text); box-shadow: inset 0 -2px var(--accent); }
.guide { display: grid; grid-template-columns: 13rem minmax(0, 1fr); gap: 1.5rem; align-items: start; }
.side { display: grid; gap: 0.15rem; counter-reset: step; }
.side a { position: relative; display: flex; gap: 0.6rem; align-items: center; padding: 0.5rem 0.6rem; border-radius: 8px; color: var(--muted); font-weight: 550; text-decoration: none; }
.side a:hover { color: var(--text); }
.side a[aria-current] { background: var(--accent-soft); color: var(--accent); }
.step::before {
  counter-increment: step; content: counter(step) / ""; display: grid; place-items: center; flex: none;
  width: 1.5rem; height: 1.5rem; border: 1px solid var(--control); border-radius: 50%; font-size: 0.8rem;
}
.step[aria-current]::before { background: var(--accent); border-color: var(--accent); color: var(--on-accent); }
.step.done::before { content: "✓" / ""; background: var(--good-soft); border-color: var(--good); color: var(--good); }
.draft { display: flex; flex-wrap: wrap; gap: 0.6rem 1.25rem; align-items: center; }
.draft > div { flex: 1 1 20rem; color: var(--text); }
.fields { display: grid; grid-template-columns: 1fr 1fr; gap: 1.25rem 1rem; }
.fields > * { grid-column: 1 / -1; min-width: 0; }
.fields > .half { grid-column: auto; }
.numbered { display: grid; gap: 0.9rem; grid-template-columns: minmax(0, 1fr); padding-left: 1.5rem; }
.numbered > li::marker { color: var(--accent); font-weight: 650; }
.choices a { min-height: 2rem; padding: 0 0.8rem; border-radius: 1rem; font-size: 0.9rem; }
.choices a[aria-current] { background: var(--accent-soft); border-color: var(--accent); color: var(--accent); }
.tiles { display: grid; grid-template-columns: repeat(auto-fit, minmax(10rem, 1fr)); gap: 1rem; }
.tiles .card { padding: 1rem 1.25rem; }
.tiles dt { color: var(--muted); font-size: 0.86rem; }
.tiles dd { font-size: 1.15rem; font-weight: 650; }
.notice { padding: 0.75rem 1rem; border-radius: 10px; border-left: 3px solid; }
.notice a:not(.button) { color: inherit; }
.notice:focus { outline: none; }
.verdict { display: inline-grid; place-items: center; width: 1.7rem; height: 1.7rem; margin-right: 0.5rem; border-radius: 50%; }
.info { background: var(--accent-soft); color: var(--accent); }
.empty { text-align: center; justify-items: center; padding-block: 3.5rem; }
.empty p { max-width: 30rem; }
.flush { padding: 0; overflow: hidden; }
table { width: 100%; border-collapse: collapse; }
th, td { padding: 0.75rem 1.25rem; text-align: left; vertical-align: top; }
thead th { color: var(--muted); font-size: 0.8rem; font-weight: 600; white-space: nowrap; background: var(--inset); padding-block: 0.55rem; }
tbody tr + tr { border-top: 1px solid var(--line); }
td details { max-width: 20rem; }
td .actor code { display: block; }
td time, td .badge, td .actor { white-space: nowrap; }
td a.name { color: var(--text); font-weight: 600; text-decoration: none; }
td a.name:hover { color: var(--accent); text-decoration: underline; }
.lines > li + li { border-top: 1px solid var(--line); margin-top: 0.7rem; padding-top: 0.7rem; }
.check { display: grid; grid-template-columns: 6.5rem minmax(0, 1fr); gap: 0.75rem; align-items: start; justify-items: start; }
.check .facts, td .facts { grid-template-columns: 4.5rem minmax(0, 1fr); gap: 0.15rem 0.75rem; font-size: 0.86rem; }
label, legend { font-weight: 550; }
fieldset { margin: 0; padding: 0; border: 0; min-width: 0; }
input:not([type=checkbox], [type=radio], [type=hidden]), select, textarea {
  width: 100%; min-height: 2.5rem; padding: 0.45rem 0.7rem; border: 1px solid var(--control); border-radius: 8px;
  background: var(--card); color: var(--text); font: inherit;
}
select { max-width: 30rem; }
textarea { font: 0.86rem/1.5 ui-monospace, Menlo, Consolas, monospace; resize: vertical; }
[aria-invalid=true] { border-color: var(--bad) !important; box-shadow: 0 0 0 1px var(--bad); }
.tick { display: grid; grid-template-columns: 1.15rem minmax(0, 1fr); gap: 0 0.6rem; align-items: start; }
.tick > input { width: 1.1rem; height: 1.1rem; margin: 0.18rem 0 0; accent-color: var(--accent); }
.tick > p, .under { grid-column: 2; }
.tick > :disabled + label { color: var(--muted); }
.under { margin-top: 0.75rem; }
.tick:not(:has(> :checked)) > .under:not(:has([aria-invalid])) { display: none; }
legend { padding: 0; margin-bottom: 0.6rem; }
.error { color: var(--bad); font-size: 0.86rem; font-weight: 550; }
.filters { align-items: end; }
.filters > div { flex: 1 1 12rem; max-width: 26rem; }
button.long { white-space: normal; text-align: left; padding-block: 0.4rem; }
button.quiet { border-color: transparent; color: var(--muted); }
button.danger { color: var(--bad); border-color: var(--bad); }
button.danger:hover { background: var(--bad-soft); }
summary { cursor: pointer; font-weight: 600; }
details[open] > summary { margin-bottom: 1rem; }
.chart { display: grid; grid-auto-flow: column; grid-auto-columns: minmax(0, 1fr); text-align: center; font-size: 0.75rem; }
.chart a { display: block; color: var(--muted); text-decoration: none; border-radius: 4px; }
.chart a:hover { background: var(--inset); }
.chart svg { display: block; width: 100%; height: 8rem; margin-bottom: 0.25rem; border-bottom: 1px solid var(--control); fill: currentColor; }
@media (max-width: 46rem) {
  .guide { grid-template-columns: minmax(0, 1fr); gap: 1rem; }
  .tabs { display: grid; grid-template-columns: repeat(4, 1fr); gap: 0; text-align: center; }
  .tabs a { padding-inline: 0; font-size: 0.9rem; }
  .side { display: flex; flex-wrap: wrap; font-size: 0.9rem; }
  .fields > .half { grid-column: 1 / -1; }
  .tiles { grid-template-columns: 1fr 1fr; gap: 0.6rem; }
  .tiles dd { font-size: 1rem; }
  .check { grid-template-columns: minmax(0, 1fr); gap: 0.3rem; }
  thead { position: absolute; clip-path: inset(50%); width: 1px; height: 1px; overflow: hidden; }
  tbody tr { display: block; padding: 0.8rem 1.1rem; }
  td { display: grid; grid-template-columns: 6.5rem minmax(0, 1fr); gap: 0.75rem; justify-items: start; padding: 0.2rem 0; }
  td::before { content: attr(data-label); color: var(--muted); font-size: 0.86rem; }
  td:first-child, td:has(> div > .stack) { grid-template-columns: minmax(0, 1fr); }
  td:first-child::before, td:has(> div > .stack)::before { content: none; }
  .card .flush { margin-inline: -1.1rem; border-inline: 0; border-radius: 0; }
  .card .flush:last-child { margin-bottom: -1.1rem; border-bottom: 0; background: none; }
  td time { white-space: normal; }
  td .facts { grid-template-columns: minmax(0, 1fr); }
}`;

/** No page needs a script in order to work. */
export const CONSOLE_SCRIPT = `${COPY_SCRIPT}\ndocument.querySelector("[role=alert]")?.focus();`;
