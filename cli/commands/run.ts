/** `run`, and its two halves `listen` and `worker`. */
import { type Command, InvalidArgumentError } from "commander";
import { parseBinding } from "../../workers/monitoring.js";
import type { ServiceOptions } from "../../workers/service.js";
import { JOB_FLAGS, RETAIN_FLAGS, SCOPE_FLAGS, WORKER_FLAGS } from "../../workers/settings/flags.js";
import { DEFAULT_POOL } from "../../policy/pools.js";
import { SETTINGS } from "../../policy/setting-table.js";
import { addFlags, aDuration, aPort, lakeCommand } from "../options.js";

function somePools(text: string): string[] {
  const pools = text.split(",").map((name) => name.trim());
  if (pools.some((name) => !SETTINGS.pool.parse(name)))
    throw new InvalidArgumentError(`Expected ${SETTINGS.pool.expected}.`);
  return [...new Set(pools)];
}

function addService(command: Command, listens: boolean, works: boolean): void {
  if (works) {
    command
      .option(
        "--pool <names>",
        `run the merges of tables whose dredge.pool is one of these (${DEFAULT_POOL})`,
        somePools,
      )
      .option("--drain <duration>", "how long running merges may take after SIGTERM (25s)", aDuration);
  }
  command
    .option("--metrics <[host:]port>", "serve /metrics and /healthz; on loopback unless a host is given", parseBinding)
    .option("--temporal-port <port>", "of the embedded Temporal (7233 if free)", aPort)
    .option("--ui-port <port>", "of its Web UI (8233 if free)", aPort);
  // All three take every flag, so that one command line can be split in two without sorting it.
  addFlags(command, [...SCOPE_FLAGS, ...RETAIN_FLAGS, ...WORKER_FLAGS]);
  addFlags(command, JOB_FLAGS, "Flags of LakeSoul's Spark and Flink jobs:");
  command.action(async (options: ServiceOptions & { pool?: string[] }) => {
    const { runService } = await import("../../workers/service.js");
    await runService({ name: command.name(), listens, pools: works ? (options.pool ?? [DEFAULT_POOL]) : [] }, options);
  });
}

export function addServices(program: Command): void {
  const run = lakeCommand(
    program,
    "run",
    "keep every table compacted and clean: listener, workers and Schedule in one process",
    "dredge run",
    "dredge run --database sales --retain 7d --metrics 9464",
    "dredge run --conf dredge.clean.automatic=false",
  );
  addService(run, true, true);
  const listen = lakeCommand(
    program,
    "listen",
    "only the listener and the Schedule; it saves the settings that workers obey",
    "TEMPORAL_ADDRESS=temporal:7233 dredge listen --retain 7d",
  );
  addService(listen, true, false);
  const worker = lakeCommand(
    program,
    "worker",
    "only a worker; start as many as you like, anywhere",
    "TEMPORAL_ADDRESS=temporal:7233 dredge worker",
    "dredge worker --pool big --threadpool.size 16 --memory 24g",
  );
  addService(worker, false, true);
}
