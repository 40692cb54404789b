/** The first steps of every request. */
import type { MiddlewareHandler } from "hono";
import { configOf } from "../../platform/config.ts";
import type { HttpEnv } from "./context.ts";
import { redirect } from "./responses.ts";

export const configure: MiddlewareHandler<HttpEnv> = async (c, next) => {
  c.set("context", { ...c.env, request: c.req.raw, config: await configOf(c.env.env), app: null });
  await next();
};

/** Cloudflare names the visitor's scheme in CF-Visitor. The URL's own can differ behind a development proxy. */
export const requireHttps: MiddlewareHandler<HttpEnv> = async (c, next) => {
  const { request, url, config } = c.get("context");
  const inClear =
    url.protocol === "http:" &&
    config.base.protocol === "https:" &&
    request.headers.get("CF-Visitor")?.includes('"http"');
  return inClear ? redirect(url.href.replace("http:", "https:"), 308) : next();
};
