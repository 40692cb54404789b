import { expect, test } from "vitest";
import { restoreBackup, takeBackup } from "../support/backup.ts";
import { advance, api } from "../support/gateway.ts";
import { call, createProvider, receiveLogouts } from "../support/oidc.ts";
import { actOnMona } from "../support/tokens.ts";

test("after a restore no app needs a change, earlier tokens are dead, and it is known who used which client", async () => {
  const provider = await createProvider({ wiki: { backChannelLogoutUri: "https://wiki.client.example/logout" } });
  const { wiki, chat, key, metadata } = provider;
  const before = await wiki.signIn();
  const jwks = (await call(metadata.jwks_uri)).body;
  const parts = await takeBackup(api, key);
  const taken = receiveLogouts(provider);
  await api("DELETE", key);
  expect(await taken(), "the deletion's own").toHaveLength(2);
  await restoreBackup(api, parts, { older: true, tokens: true });
  advance(5000);

  expect((await call(metadata.jwks_uri)).body).toEqual(jwks);
  expect((await wiki.refresh(before.refresh_token)).body.error).toBe("invalid_grant");
  expect((await chat.signIn()).claims.sub).toBe(before.claims.sub);
  expect(await taken()).toEqual([]);
  await actOnMona(provider, "suspend");
  expect(await taken()).toMatchObject([{ claims: { aud: "wiki", sub: before.claims.sub } }]);
});
