/** A listener's claim to its namespaces, and its watch over the other listeners' claims. */
import { setTimeout as sleep } from "node:timers/promises";
import { databaseNow } from "../../lake/database/database.js";
import {
  claimScope,
  hasSilentScopes,
  lapseSilentScopes,
  renewScope,
  scopeOf,
  type Silence,
} from "../../lake/database/scopes.js";
import { describeScope } from "../../policy/scopes.js";
import { MINUTE, SECOND } from "../../util/units.js";
import type { ProcessSession } from "../process-session.js";
import { Outage, repeat } from "../repeat.js";

const RENEW_CHECK_EVERY = SECOND;
/** How long a listener that starts waits for the others to show that they live. One that is slower claims its scope again. */
const TIME_TO_ANSWER = 4 * SECOND;
const SILENCE = MINUTE;

async function lapse({ deps }: ProcessSession, silence: Silence): Promise<void> {
  for (const scope of await lapseSilentScopes(deps.postgres, silence)) {
    deps.log.warn(`the service for ${describeScope(scope)} has stopped, so its settings no longer delete anything`);
  }
}

/**
 * `dredge run` is the whole service, so a silent scope is one that it replaces. A lone listener may start among others
 * that are being restarted, and so at first replaces only those whose namespaces it takes.
 */
export async function claimOwnScope(session: ProcessSession, isWholeService: boolean): Promise<void> {
  const { deps, values, layers } = session;
  const own = scopeOf(values.namespaces);
  const silence = { own, since: await claimScope(deps.postgres, own, layers), onlyOverlapping: !isWholeService };
  const deadline = Date.now() + TIME_TO_ANSWER;
  while (Date.now() < deadline && (await hasSilentScopes(deps.postgres, silence))) await sleep(100);
  await lapse(session, silence);
}

/** Runs until the signal is aborted. */
export function keepOwnScope(session: ProcessSession, signal: AbortSignal): Promise<void> {
  const { deps, values, layers } = session;
  const own = scopeOf(values.namespaces);
  let reachedSince = Date.now();
  let reachedAt = Date.now();
  return repeat(new Outage(deps.log, "renewing the service's scope"), RENEW_CHECK_EVERY, signal, async () => {
    await renewScope(deps.postgres, own, layers);
    // After an outage of the database, every listener has been silent.
    if (Date.now() > reachedAt + SILENCE / 4) reachedSince = Date.now();
    reachedAt = Date.now();
    if (reachedAt < reachedSince + SILENCE) return;
    await lapse(session, { own, since: (await databaseNow(deps.postgres)) - SILENCE });
  });
}
