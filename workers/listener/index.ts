/** The listener: it watches the lake, signals workflows, and keeps the Schedule in place. */
import type { Client } from "@temporalio/client";
import { findUnmatched } from "../../operations/unmatched.js";
import { hudiPoolsWithWork } from "../../formats/hudi/catalog/tables.js";
import { markKnown, readUnservedPools, saveUnservedPools } from "../../lake/database/lake.js";
import { poolsWithWork } from "../../formats/lakesoul/catalog/partition-state.js";
import { describeUnserved } from "../../policy/pools.js";
import { watchHudiTables } from "./tables.js";
import { Bell, Outage, repeat } from "../repeat.js";
import type { Session } from "../session.js";
import { servedPools } from "../temporal/pools.js";
import { ensureSchedule, hasSchedule } from "../temporal/schedule.js";
import { createSignaller, registerAttributes } from "../temporal/starting.js";
import { Dispatcher } from "./dispatcher.js";
import { putUpFence, watchFence } from "./fence.js";
import { type Ears, listenOnce } from "./notifications.js";
import { claimOwnScope, keepOwnScope } from "./scope.js";
import { Watcher } from "./watcher.js";

/** The longest rest. A notification ends the poll's, and a call that presses ends the dispatcher's. */
const TICK = 200;
const CHECK_TEMPORAL_EVERY = 5000;

async function furnishTemporal({ parts }: Session, client: Client): Promise<void> {
  const reason = await registerAttributes(client);
  if (reason) parts.log.warn({ reason }, "going without search attributes");
  await ensureSchedule(client, parts.pool);
}

async function reportUnservedPools({ parts: { pool, log } }: Session, client: Client): Promise<void> {
  const wanted = [...new Set([...(await poolsWithWork(pool)), ...(await hudiPoolsWithWork(pool))])];
  const known = await readUnservedPools(pool);
  const served = wanted.length ? await servedPools(client) : new Set();
  const unserved = wanted.filter((name) => !served.has(name));
  const fresh = unserved.filter((name) => !known.includes(name));
  for (const name of fresh) log.warn({ reason: describeUnserved(name) }, "merges are waiting");
  if (fresh.length || unserved.length !== known.length) await saveUnservedPools(pool, unserved);
}

/** What `listen` has yet to finish. */
export interface Prepared {
  isFencePending: boolean;
}

/** Before any worker of this process starts, so that none acts under an earlier service's settings, or without the fence. */
export async function prepareListener(session: Session, client: Client, isWholeService: boolean): Promise<Prepared> {
  const { pool, log } = session.parts;
  await claimOwnScope(session, isWholeService);
  await markKnown(pool);
  await furnishTemporal(session, client);
  for (const { message } of await findUnmatched(pool, session.values)) log.warn(message);
  return { isFencePending: session.hasLakeSoul && (await putUpFence(session)) };
}

/** Runs until the signal is aborted. No outage of PostgreSQL or Temporal ends it. */
export async function listen(
  session: Session,
  client: Client,
  { isFencePending }: Prepared,
  signal: AbortSignal,
): Promise<void> {
  const { parts, values, database } = session;
  const outage = (what: string): Outage => new Outage(parts.log, what);
  const dispatcher = new Dispatcher(createSignaller(client), values.expiryInterval);
  const notified = new Bell();
  const offered = new Bell();
  const watcher = new Watcher(parts, values.namespaces, (call) => {
    dispatcher.offer(call);
    if (call.dueIn <= 0) offered.ring();
  });
  const listening = outage("listening to PostgreSQL");
  const ears: Ears = {
    listening: () => void (listening.worked() && watcher.requestScan(false)),
    committed: (payload) => {
      watcher.hint(payload);
      notified.ring();
    },
  };

  await Promise.all([
    repeat(listening, 500, signal, () => listenOnce(database.config, ears, signal)),
    keepOwnScope(session, signal),
    session.hasLakeSoul && watchFence(session, isFencePending, signal),
    watchHudiTables(session, client, signal),
    // Nothing is scanned before the first poll.
    session.hasLakeSoul && repeat(outage("polling PostgreSQL"), TICK, signal, () => watcher.poll(), notified),
    repeat(outage("scanning the lake"), TICK, signal, () => watcher.scan(signal)),
    repeat(outage("signalling Temporal"), TICK, signal, () => dispatcher.dispatch(), offered),
    repeat(outage("checking on Temporal"), CHECK_TEMPORAL_EVERY, signal, async () => {
      if (!(await hasSchedule(client))) {
        parts.log.warn("Temporal has forgotten the Schedule; rebuilding its state from PostgreSQL");
        watcher.requestScan(true);
        await furnishTemporal(session, client);
      }
      if (process.uptime() > 5) await reportUnservedPools(session, client);
    }),
  ]);
}
