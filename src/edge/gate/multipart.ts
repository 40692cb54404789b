/** Leaves a multipart form's files and text out of the search for `_method`, since they can hold any words. */

/** Only a type from which every parser takes the same boundary. */
const FORM_TYPE = /^multipart\/form-data; ?boundary=("?)([\w.-]{1,70})\1$/i;
/** What follows a boundary, if every parser ends it at the same place. */
const PLAIN_HEAD = /^(\r\n[\w-]+:[^\r\n]*)+\r\n\r\n$/;
const MAX_HEAD = 4096;

/**
 * Takes a body a piece at a time, and gives it back without the content of each part whose head `isHarmless`. From the
 * first head that parsers could disagree about, it leaves nothing out.
 */
export function withoutContents(type: string, isHarmless: (head: string) => boolean): (piece: string) => string {
  const boundary = FORM_TYPE.exec(type)?.[2];
  const delimiter = `--${boundary}`;
  let place: "head" | "content" | "harmless" | "unknown" = boundary ? "content" : "unknown";
  let seen = "";

  function after(head: string): typeof place {
    if (head.length > MAX_HEAD || !PLAIN_HEAD.test(head) || head.includes(delimiter)) return "unknown";
    return isHarmless(head) && !/multipart\//i.test(head) ? "harmless" : "content";
  }

  return (piece) => {
    let [kept, rest] = ["", piece];
    while (rest && place !== "unknown") {
      const end = place === "head" ? "\r\n\r\n" : delimiter;
      const at = (seen + rest).indexOf(end);
      const taken = at < 0 ? rest : rest.slice(0, at + end.length - seen.length);
      if (place !== "harmless") kept += taken;
      [seen, rest] = [seen + taken, rest.slice(taken.length)];
      if (at >= 0) [place, seen] = [place === "head" ? after(seen) : "head", ""];
      else if (place !== "head") seen = seen.slice(-delimiter.length);
      else if (seen.length > MAX_HEAD) place = "unknown";
    }
    return kept + rest;
  };
}
