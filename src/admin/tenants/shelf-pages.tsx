/** The console's list of shelved tenants, and its two actions. */
import type { JSX } from "hono/jsx/jsx-runtime";
import { iso } from "../../base/time.ts";
import { redirect } from "../../edge/http/responses.ts";
import { Refusal } from "../../platform/refusal.ts";
import { tenantKey } from "../../policy/names.ts";
import { tenantObject } from "../../state/objects/env.ts";
import type { Precondition } from "../../state/tenants/write.ts";
import type { Page } from "../access.ts";
import type { Operation } from "../api/operation.ts";
import { OPERATIONS, prepareCall } from "../api/operations.ts";
import type { Values } from "../ui/forms.tsx";
import { consolePage } from "../ui/layout.tsx";
import { Action, Dangerous, LinkButton, Relative, Table } from "../ui/parts.tsx";
import type { ConsoleContext } from "../ui/route.ts";
import { listShelved, type ShelvedView } from "./shelf.ts";

export const SHELF_PAGE_SIZE = 25;

export function ShelvedTenants({ items, cursor }: Page<ShelvedView>): JSX.Element | null {
  if (items.length === 0) return null;
  const rows = items.map(({ tenant, name, deletedAt, erasedAt, lastBackup }) => [
    <>
      <strong>{name ?? tenant}</strong>
      {name && <p class="small muted">{tenant}</p>}
    </>,
    <Relative at={deletedAt} />,
    <Relative at={erasedAt} />,
    lastBackup ? <Relative at={lastBackup.takenAt} /> : <span class="muted">None yet</span>,
    <div class="stack tight">
      <Action to="/undelete" fields={{ tenant }} label="Undelete" />
      <Dangerous
        to="/purge"
        fields={{ tenant, deletedAt }}
        label="Erase now"
        effect={`This erases ${tenant} with its keys, members, audit log and automatic backups, and frees its name. It cannot be undone.${tenant.startsWith("enterprises/") ? " Its deleted organizations can then not be undeleted." : ""}`}
      />
    </div>,
  ]);
  return (
    <>
      <header class="stack tight">
        <h2>Deleted tenants</h2>
        <p class="muted">Nothing of these is served. Undeleting one brings it back as it was when it was deleted.</p>
      </header>
      <Table columns={["Tenant", "Deleted", "Will be erased", "Last backup", "Actions"]} rows={rows} />
      <p hidden={cursor === null}>
        <LinkButton to={`/shelved?${new URLSearchParams({ cursor: cursor ?? "" })}`} label="More deleted tenants" />
      </p>
    </>
  );
}

export async function shelvedPage(context: ConsoleContext): Promise<Response> {
  const page = await listShelved(context, SHELF_PAGE_SIZE, context.url.searchParams.get("cursor") ?? "");
  if (page.items.length === 0) return redirect("/");
  return consolePage(
    { title: "Deleted tenants" },
    <>
      <h1>Tenants</h1>
      <ShelvedTenants {...page} />
    </>,
  );
}

export async function undeleteTenant(context: ConsoleContext, { tenant = "" }: Values): Promise<Response> {
  try {
    await perform(context, OPERATIONS.undeleteTenant, tenant);
  } catch (error) {
    // A second tap finds it back already.
    if (!(error instanceof Refusal && (await perform(context, OPERATIONS.getTenant, tenant).catch(() => null))))
      throw error;
  }
  return redirect(`/${tenant}`);
}

export async function purgeTenant(context: ConsoleContext, { tenant = "", deletedAt }: Values): Promise<Response> {
  // A second tap finds it gone. A page that is old must erase neither a tenant that is live again nor a later one.
  const key = tenantKey(...(tenant.split("/") as [string, string]));
  const shelf = key && (await tenantObject(context.env, key).shelf.state());
  if (shelf && iso(shelf.deletedAt) === deletedAt) {
    await perform(context, OPERATIONS.deleteTenant, tenant, {
      input: { purge: "true" },
      precondition: { ifNoneMatch: "*" },
    });
  }
  return redirect("/");
}

async function perform(
  context: ConsoleContext,
  operation: Operation,
  tenant: string,
  asked: { input?: unknown; precondition?: Precondition } = {},
): Promise<unknown> {
  const [kind = "", slug = ""] = tenant.split(/\/(.*)/s);
  return operation.run(...(await prepareCall(context, operation, { ...asked, params: { kind, slug } })));
}
