/** How the activities of a table's workflow are called. */
import { type ActivityOptions, proxyActivities } from "@temporalio/workflow";
import type { StepActivities, TableActivities } from "../activities/tables.js";
import { activityNamesOf } from "../policy/round.js";
import { roundQueue, type TableAddress } from "./table-messages.js";

function proxiesFor<Activities>(
  { format = "hudi" }: TableAddress,
  options: (format: string) => ActivityOptions,
): Activities {
  const proxies = proxyActivities(options(format));
  return Object.fromEntries(
    Object.entries(activityNamesOf(format)).map(([role, name]) => [role, proxies[name]]),
  ) as Activities;
}

/** Retries for ever: these fail only while the database is away. */
export function anywhere(address: TableAddress, summary: string): TableActivities {
  return proxiesFor(address, () => ({
    summary,
    heartbeatTimeout: "15s",
    startToCloseTimeout: "30m",
    cancellationType: "TRY_CANCEL",
    retry: { maximumInterval: "5s" },
  }));
}

export function onRoundPool(address: TableAddress, pool: string, summary: string): StepActivities {
  return proxiesFor(address, (format) => ({
    summary,
    taskQueue: roundQueue(format, pool),
    heartbeatTimeout: "15s",
    // Then the table is inspected again: it may have another pool by now.
    scheduleToStartTimeout: "10m",
    startToCloseTimeout: "24h",
    cancellationType: "TRY_CANCEL",
    // Few, since each may start a Spark. After them the table is parked, and tried ever more seldom.
    retry: { maximumAttempts: 4 },
  }));
}
