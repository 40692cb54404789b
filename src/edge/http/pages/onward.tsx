/** Pages that stand where a redirect would not do. */
import type { JSX } from "hono/jsx/jsx-runtime";
import { page, Sheet } from "./page.tsx";

/** Cloudflare takes URLs of up to 16 KB. */
export const MAX_URL_LENGTH = 16_000;

const CARRY_FRAGMENT = `const { href } = document.links[0];
const whole = href + encodeURIComponent(location.hash);
location.replace(whole.length > ${MAX_URL_LENGTH} ? href : whole);`;

/** It moves on by itself, and leaves no entry in the browser's history. It has nothing that a frame could misuse. */
export function onwardPage(url: string, frameable: boolean): Response {
  return page({ title: "Signing in", refresh: url, frameable }, <Onward heading="Signing you in" url={url} />);
}

/**
 * Only a script can read the fragment. `startUrl` must end with the value of its `return_to`. A service
 * worker gets 401, as it might keep a 200 for the app's own page. Its request may be a frame's, which the next step sees to.
 */
export function fragmentPage(startUrl: string, forWorker: boolean): Response {
  const status = forWorker ? 401 : 200;
  return page(
    { title: "Signing in", status, frameable: forWorker, refresh: startUrl, script: CARRY_FRAGMENT },
    <Onward heading="Signing you in" url={startUrl} />,
  );
}

/** It waits for a click. */
export function pausePage(heading: string, url: string): Response {
  return page({ title: heading }, <Onward heading={heading} url={url} />);
}

function Onward({ heading, url }: { heading: string; url: string }): JSX.Element {
  return (
    <Sheet heading={heading}>
      <p>
        <a class="button primary" href={url}>
          Continue
        </a>
      </p>
    </Sheet>
  );
}
