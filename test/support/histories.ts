import { createHash } from "node:crypto";
import { mkdir, writeFile } from "node:fs/promises";
import { gzipSync } from "node:zlib";
import type { Client } from "@temporalio/client";
import { historyToJSON } from "@temporalio/common/proto-utils";
import { packageFile } from "../../util/package-file.js";

export const HISTORIES = packageFile("test/fixtures/histories/");

/** With `RECORD=<release>`, saves one history for each distinct course that the server's workflows took. */
export async function recordHistories(client: Client) {
  const release = process.env.RECORD;
  if (!release) return;
  await mkdir(HISTORIES + release, { recursive: true });
  for await (const { workflowId, runId, type } of client.workflow.list()) {
    const history = await client.workflow.getHandle(workflowId, runId).fetchHistory();
    const course = history.events!.map(
      (event) => event.activityTaskScheduledEventAttributes?.activityType?.name ?? event.eventType,
    );
    const name = `${type}-${createHash("sha256").update(course.join()).digest("hex").slice(0, 8)}.json.gz`;
    // These name the machine that recorded it.
    const json = JSON.stringify(JSON.parse(historyToJSON(history)), (key, value) =>
      /^(identity|stackTrace|stickyTaskQueue)$/.test(key) || value?.kind === "TASK_QUEUE_KIND_STICKY"
        ? undefined
        : value,
    );
    await writeFile(`${HISTORIES}${release}/${name}`, gzipSync(json));
  }
}
