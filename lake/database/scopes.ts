/**
 * The saved settings of each service. A scope outlives its listener, so that commands and workers obey it while the
 * service is down. It lapses only when another listener finds it silent: at that one's start, or a minute later.
 */
import type { Scope } from "../../policy/scopes.js";
import type { Layer } from "../../policy/settings.js";
import { SECOND } from "../../util/units.js";
import { column, type Queryable, select } from "./database.js";

const RENEW_EVERY = 15 * SECOND;

export function scopeOf(namespaces: readonly string[] = []): string[] {
  return [...new Set(namespaces)].sort();
}

/** Replaces the settings that were saved for the same namespaces. Returns the time. */
export async function claimScope(db: Queryable, namespaces: string[], layers: Layer[]): Promise<number> {
  const [startedAt] = await column<number>(
    db,
    `insert into dredge.scopes (namespaces, layers) values ($1, $2) on conflict (namespaces) do update
     set layers = excluded.layers, started_at = excluded.started_at, alive_at = excluded.alive_at, is_lapsed = false
     returning started_at`,
    [namespaces, JSON.stringify(layers)],
  );
  return startedAt!;
}

/** Shows that the listener lives: at once when another has started, and never while it is the only one. */
export async function renewScope(db: Queryable, namespaces: string[], layers: Layer[]): Promise<void> {
  await db.query(
    `with forgotten as (
       insert into dredge.scopes (namespaces, layers, started_at) select $1, $2, 0
       where not exists (select from dredge.scopes where namespaces = $1) on conflict do nothing)
     update dredge.scopes own set alive_at = dredge.now_ms(), is_lapsed = false
     where namespaces = $1 and (is_lapsed or exists (
       select from dredge.scopes other where other.namespaces <> $1 and not other.is_lapsed
         and own.alive_at < greatest(other.started_at, dredge.now_ms() - ${RENEW_EVERY})))`,
    [namespaces, JSON.stringify(layers)],
  );
}

/** The other scopes that have not been renewed since a time. */
export interface Silence {
  own: string[];
  since: number;
  /** Only those that share a namespace with the own one. */
  onlyOverlapping?: boolean;
}

const SILENT = `namespaces <> $1 and not is_lapsed and alive_at < $2
  and ($3 is not true or namespaces && $1 or '{}' in (namespaces, $1))`;

export async function hasSilentScopes(db: Queryable, { own, since, onlyOverlapping }: Silence): Promise<boolean> {
  return (await select(db, `select from dredge.scopes where ${SILENT}`, [own, since, onlyOverlapping])).length > 0;
}

/** Returns the scopes that it has marked as lapsed. */
export function lapseSilentScopes(
  db: Queryable,
  { own, since, onlyOverlapping }: Silence,
): Promise<Pick<Scope, "namespaces">[]> {
  const text = `update dredge.scopes set is_lapsed = true where ${SILENT} returning namespaces`;
  return select(db, text, [own, since, onlyOverlapping]);
}

/** False if there is no such lapsed scope. */
export async function forgetScope(db: Queryable, namespaces: string[]): Promise<boolean> {
  const { rowCount } = await db.query("delete from dredge.scopes where namespaces = $1 and is_lapsed", [namespaces]);
  return rowCount === 1;
}
