/** A listener's claim to its namespaces, and its watch over the other listeners' claims. */
import { setTimeout as sleep } from "node:timers/promises";
import { databaseNow } from "../../lake/catalog/database.js";
import { claimScope, hasSilentScopes, lapseSilentScopes, renewScope, scopeOf } from "../../lake/catalog/scopes.js";
import { MINUTE, SECOND } from "../../policy/quantities.js";
import { describeScope } from "../../policy/scopes.js";
import { Outage, repeat } from "../repeat.js";
import type { Session } from "../session.js";

const RENEW_CHECK_EVERY = SECOND;
/** How long a listener that starts waits for the others to show that they live. One that is slower claims its scope again. */
const TIME_TO_ANSWER = 4 * SECOND;
const SILENCE = MINUTE;

async function lapse({ parts, values }: Session, silentSince: number): Promise<void> {
  for (const scope of await lapseSilentScopes(parts.pool, scopeOf(values.namespaces), silentSince)) {
    parts.log.warn(`the service for ${describeScope(scope)} has stopped, so its settings no longer delete anything`);
  }
}

export async function claimOwnScope(session: Session): Promise<void> {
  const { parts, values, layers } = session;
  const own = scopeOf(values.namespaces);
  const startedAt = await claimScope(parts.pool, own, layers);
  const deadline = Date.now() + TIME_TO_ANSWER;
  while (Date.now() < deadline && (await hasSilentScopes(parts.pool, own, startedAt))) await sleep(100);
  await lapse(session, startedAt);
}

/** Runs until the signal is aborted. */
export function keepOwnScope(session: Session, signal: AbortSignal): Promise<void> {
  const { parts, values, layers } = session;
  let reachedSince = Date.now();
  let reachedAt = Date.now();
  return repeat(new Outage(parts.log, "renewing the service's scope"), RENEW_CHECK_EVERY, signal, async () => {
    await renewScope(parts.pool, scopeOf(values.namespaces), layers);
    // After an outage of the database, every listener has been silent.
    if (Date.now() > reachedAt + SILENCE / 4) reachedSince = Date.now();
    reachedAt = Date.now();
    if (reachedAt < reachedSince + SILENCE) return;
    await lapse(session, (await databaseNow(parts.pool)) - SILENCE);
    reachedSince = reachedAt - SILENCE + 10 * SECOND;
  });
}
