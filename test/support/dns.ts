/** Stands in for a zone's DNS: a Worker that takes the gateway's own fetches to servers on loopback. */

/** Each host is a binding to its server, which keeps the Host header, streams and WebSockets as they are. */
const RESOLVER = `export default {
  fetch(request, servers) {
    const { hostname } = new URL(request.url);
    if (Object.hasOwn(servers, hostname)) return servers[hostname].fetch(request);
    if (hostname === "127.0.0.1") return fetch(request);
    return new Response("This host has no DNS record.", { status: 530 });
  },
};`;

/** `records` maps a host name to the URL of a plain HTTP server, which gets that host's requests on any scheme and port. */
export function dnsWorker(records, compatibilityDate) {
  const servers = Object.entries(records).map(([name, url]) => [
    name,
    { external: { address: new URL(url).host, http: {} } },
  ]);
  return {
    name: "dns",
    compatibilityDate,
    modules: [{ type: "ESModule", path: "dns.js", contents: RESOLVER }],
    serviceBindings: Object.fromEntries(servers),
  };
}
