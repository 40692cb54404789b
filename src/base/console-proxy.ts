/** What `samlgate console` and the Worker agree on. */

/** On the base host. A console page's own path follows it. */
export const CONSOLE_PATH = "/.samlgate/console";

/** The command names its loopback origin in this header, and the Worker repeats it on each of its answers. */
export const CONSOLE_HEADER = "X-Samlgate-Console";

/** Room for the largest metadata file, or for the largest settings as a form. */
export const MAX_FORM_BYTES = 6 * 1024 * 1024;
