/**
 * Makes a Worker of a verifier, so that each library has an isolate and a heap to itself. `prepare` takes the
 * service provider's settings, and returns a function from a posted response to `{ nameId, groups }`.
 */
export function contender(prepare) {
  let verify;
  let samlResponse;
  return {
    async fetch(request) {
      if (request.method === "PUT") {
        const settings = await request.json();
        verify = await prepare(settings);
        samlResponse = settings.samlResponse;
        return new Response();
      }
      let answer;
      try {
        for (let left = Number(new URL(request.url).searchParams.get("times")); left > 0; left--) {
          answer = await verify(samlResponse);
        }
      } catch (error) {
        answer = { refused: String(error) };
      }
      return Response.json(answer);
    },
  };
}
