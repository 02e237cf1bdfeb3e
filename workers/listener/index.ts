/** The listener: it watches the lake, signals workflows, and keeps the Schedule in place. */
import type { Client } from "@temporalio/client";
import { ROUND_FORMATS } from "../../formats/index.js";
import { poolsWithWork } from "../../formats/lakesoul/catalog/partition-state.js";
import { markKnown, readUnservedPools, saveUnservedPools } from "../../lake/database/lake.js";
import { findUnmatched } from "../../operations/unmatched.js";
import { describeUnserved } from "../../policy/pools.js";
import { inParallel } from "../../util/concurrency.js";
import type { ProcessSession } from "../process-session.js";
import { Outage, repeat, Wakeup } from "../repeat.js";
import { servedPools } from "../temporal/pools.js";
import { ensureSchedule, hasSchedule } from "../temporal/schedule.js";
import { createSignaller, registerAttributes } from "../temporal/starting.js";
import { Dispatcher } from "./dispatcher.js";
import { putUpFence, watchFence } from "./fence.js";
import { listenOnce, type NotificationHandlers } from "./notifications.js";
import { claimOwnScope, keepOwnScope } from "./scope.js";
import { watchTables } from "./tables.js";
import { Watcher } from "./watcher.js";

/** The longest rest. A notification ends the poll's, and a call that presses ends the dispatcher's. */
const TICK = 200;
const CHECK_TEMPORAL_EVERY = 5000;

async function prepareTemporal({ deps }: ProcessSession, client: Client): Promise<void> {
  const reason = await registerAttributes(client);
  if (reason) deps.log.warn({ reason }, "going without search attributes");
  await ensureSchedule(client, deps.postgres);
}

async function reportUnservedPools({ deps: { postgres, log } }: ProcessSession, client: Client): Promise<void> {
  const ofRounds = await inParallel(ROUND_FORMATS, 1, ({ rounds }) => rounds.poolsWithWork(postgres));
  const wanted = [...new Set([...(await poolsWithWork(postgres)), ...ofRounds.flat()])];
  const known = await readUnservedPools(postgres);
  const served = wanted.length ? await servedPools(client) : new Set();
  const unserved = wanted.filter((name) => !served.has(name));
  const fresh = unserved.filter((name) => !known.includes(name));
  for (const name of fresh) log.warn({ reason: describeUnserved(name) }, "merges are waiting");
  if (fresh.length || unserved.length !== known.length) await saveUnservedPools(postgres, unserved);
}

/** What `listen` has yet to finish. */
export interface Prepared {
  isFencePending: boolean;
}

/** Before any worker of this process starts, so that none acts under an earlier service's settings, or without the fence. */
export async function prepareListener(
  session: ProcessSession,
  client: Client,
  isWholeService: boolean,
): Promise<Prepared> {
  const { postgres, log } = session.deps;
  await claimOwnScope(session, isWholeService);
  await markKnown(postgres);
  await prepareTemporal(session, client);
  for (const { message } of await findUnmatched(session, session.values)) log.warn(message);
  return { isFencePending: session.hasLakeSoul && (await putUpFence(session)) };
}

/** Runs until the signal is aborted. No outage of PostgreSQL or Temporal ends it. */
export async function listen(
  session: ProcessSession,
  client: Client,
  { isFencePending }: Prepared,
  signal: AbortSignal,
): Promise<void> {
  const { deps, values, database } = session;
  const outage = (what: string): Outage => new Outage(deps.log, what);
  const dispatcher = new Dispatcher(createSignaller(client), values.expiryInterval);
  const notified = new Wakeup();
  const offered = new Wakeup();
  const watcher = new Watcher(deps, values.namespaces, (call) => {
    dispatcher.offer(call);
    if (call.dueIn <= 0) offered.ring();
  });
  const listening = outage("listening to PostgreSQL");
  const handlers: NotificationHandlers = {
    listening: () => void (listening.worked() && watcher.requestScan(false)),
    committed: (payload) => {
      watcher.hint(payload);
      notified.ring();
    },
  };

  await Promise.all([
    repeat(listening, 500, signal, () => listenOnce(database.config, handlers, signal)),
    keepOwnScope(session, signal),
    session.hasLakeSoul && watchFence(session, isFencePending, signal),
    ...ROUND_FORMATS.map((format) => watchTables(format, session, client, signal)),
    // Nothing is scanned before the first poll.
    session.hasLakeSoul && repeat(outage("polling PostgreSQL"), TICK, signal, () => watcher.poll(), notified),
    repeat(outage("scanning the lake"), TICK, signal, () => watcher.scan(signal)),
    repeat(outage("signalling Temporal"), TICK, signal, () => dispatcher.dispatch(), offered),
    repeat(outage("checking on Temporal"), CHECK_TEMPORAL_EVERY, signal, async () => {
      if (!(await hasSchedule(client))) {
        deps.log.warn("Temporal has forgotten the Schedule; rebuilding its state from PostgreSQL");
        watcher.requestScan(true);
        await prepareTemporal(session, client);
      }
      if (process.uptime() > 5) await reportUnservedPools(session, client);
    }),
  ]);
}
