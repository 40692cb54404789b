import { sendWith } from "./gateway.ts";

/** Sends as `send` does, but the body arrives only once the Worker has asked for it and `meanwhile` has run. */
export function sendAfter(meanwhile) {
  return (url, { body, ...init }) => {
    const pull = async (controller) => {
      await meanwhile();
      controller.enqueue(new TextEncoder().encode(body));
      controller.close();
    };
    return sendWith({})(url, { ...init, body: new ReadableStream({ pull }, { highWaterMark: 0 }) });
  };
}
