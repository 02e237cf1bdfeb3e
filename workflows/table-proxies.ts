/** How the activities of a Hudi table are called. */
import { proxyActivities } from "@temporalio/workflow";
import type { HudiControlActivities, HudiStepActivities } from "../activities/tables.js";
import { hudiQueue } from "./table-messages.js";

/** Retries for ever: these fail only while the database is away. */
export function anywhere(summary: string): HudiControlActivities {
  return proxyActivities({
    summary,
    heartbeatTimeout: "15s",
    startToCloseTimeout: "30m",
    cancellationType: "TRY_CANCEL",
    retry: { maximumInterval: "5s" },
  });
}

export function onHudiPool(pool: string, summary: string): HudiStepActivities {
  return proxyActivities({
    summary,
    taskQueue: hudiQueue(pool),
    heartbeatTimeout: "15s",
    // Then the table is looked at again: it may have another pool by now.
    scheduleToStartTimeout: "10m",
    startToCloseTimeout: "24h",
    cancellationType: "TRY_CANCEL",
    // Few, since each may start a Spark. After them the table is parked, and tried ever more seldom.
    retry: { maximumAttempts: 4 },
  });
}
