/** The deployment that the tests inside workerd run against. */
export const VARIABLES = {
  BASE_URL: "https://sso.example.com",
  TENANT_DOMAIN: "ghe.com",
  ADMIN_URL: "https://console.example.com",
  ADMIN_TOKEN: "an admin token for tests, long enough",
  MASTER_KEY: "a master key for tests, also long enough",
};

/** Stands for every origin: it answers with the request that it got. */
export function echo(request) {
  return Response.json({ method: request.method, url: request.url, headers: Object.fromEntries(request.headers) });
}
