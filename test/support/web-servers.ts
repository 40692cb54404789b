/** Debian's nginx, Caddy and Apache on loopback, each with one site whose lines the test gives. Each returns its URL. */
import { join } from "node:path";
import { loopbackUrl, startProgram } from "./program.ts";
import { scratchFolder } from "./tools.ts";

export async function startNginx(site) {
  const [{ folder, save }, url] = [scratchFolder(), await loopbackUrl()];
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${folder};`);
  const config = `daemon off; master_process off; pid ${folder}/pid; events {}
    http { access_log off; ${temporary.join(" ")} server { listen ${new URL(url).host};\n${site}\n} }`;
  await startProgram("/usr/sbin/nginx", ["-e", "stderr", "-p", folder, "-c", save("nginx.conf", config)], { url });
  return url;
}

export async function startCaddy(site) {
  const [{ folder, save }, url] = [scratchFolder(), await loopbackUrl()];
  const config = `{\nadmin off\nauto_https off\n}\n${url} {\nbind 127.0.0.1\n${site}\n}\n`;
  const env = { HOME: folder, XDG_CONFIG_HOME: folder, XDG_DATA_HOME: folder };
  await startProgram("caddy", ["run", "--adapter", "caddyfile", "--config", save("Caddyfile", config)], { url, env });
  return url;
}

export async function startApache(site) {
  const [{ folder, save }, url] = [scratchFolder(), await loopbackUrl()];
  const modules = ["mpm_prefork", "authz_core", "headers", "proxy", "proxy_http"];
  const config = [
    ...modules.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`),
    ...[`ServerRoot ${folder}`, "ServerName 127.0.0.1", `Listen ${new URL(url).host}`, "KeepAlive Off"],
    ...[`PidFile ${join(folder, "pid")}`, `ErrorLog ${join(folder, "errors")}`],
    ...(process.getuid() === 0 ? ["User nobody", "Group nogroup"] : []),
    ...["<VirtualHost *>", site, "</VirtualHost>"],
  ];
  await startProgram("/usr/sbin/apache2", ["-X", "-f", save("apache.conf", config.join("\n"))], { url });
  return url;
}
