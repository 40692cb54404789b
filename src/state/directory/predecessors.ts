/**
 * The IdPs that each IdP has inherited accounts from. `inheritAccountsFrom` names only the latest and can be taken
 * away, but a suspension has to hold for someone who has not signed in since an earlier one.
 */
import type { Tables } from "../../platform/storage.ts";
import type { Setup } from "../tenants/record.ts";

interface Inheritance {
  /** The former issuers whose members this IdP's people take over, the latest first. */
  claimable: string[];
  /** Those, and any whose members they once could. Whoever was shut out under one of these stays out. */
  binding: string[];
}

export class Predecessors {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  /** `setup` need not be live. */
  under({ idp, settings }: Setup): Inheritance {
    const former = settings.inheritAccountsFrom;
    const claimable = former === undefined || former === idp?.entityId ? [] : [former, ...this.#of(former)];
    const others = (issuers: string[]): string[] => [...new Set(issuers)].filter((one) => one !== idp?.entityId);
    return { claimable: others(claimable), binding: others([...claimable, ...(idp ? this.#of(idp.entityId) : [])]) };
  }

  remember(setup: Setup): void {
    if (!setup.idp) return;
    for (const former of this.under(setup).claimable) {
      this.#tables.write("INSERT OR IGNORE INTO predecessors VALUES (?, ?)", setup.idp.entityId, former);
    }
  }

  #of(issuer: string): string[] {
    return this.#tables
      .read<{ former: string }>("SELECT former FROM predecessors WHERE issuer = ?", issuer)
      .map(({ former }) => former);
  }
}
