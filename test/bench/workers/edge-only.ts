/**
 * The gateway with stand-ins for what the ACS calls. On Cloudflare the objects and the rate limiter run elsewhere and
 * are not part of a Worker's CPU time, but a local workerd runs them all on one thread.
 */
import gateway from "../../../src/index.ts";

export * from "../../../src/index.ts";

/** A call copies its arguments, and the caller pays for that. */
const answering =
  (answer) =>
  async (...args) => {
    structuredClone(args);
    return answer;
  };

let detached;

export default {
  fetch(request, env, execution) {
    const finishUrl = `${env.BASE_URL}/.samlgate/finish?`;
    detached ??= {
      ...env,
      SIGN_IN_LIMIT: { limit: answering({ success: true }) },
      MEMBER: { getByName: () => ({ use: answering(true) }) },
      LOGIN: {
        idFromString: (id) => env.LOGIN.idFromString(id),
        get: () => ({
          answer: answering(finishUrl),
          offer: answering({ finishUrl, code: "" }),
          confirm: answering(),
        }),
      },
    };
    return gateway.fetch(request, request.url.endsWith("/saml/consume") ? detached : env, execution);
  },
};
