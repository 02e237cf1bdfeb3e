/** Workflows that an earlier release started must go on under this one. docs/developing.md says how to record more. */
import { readdirSync, readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { DefaultLogger, Runtime, Worker } from "@temporalio/worker";
import { expect, test } from "vitest";
import { createControlActivities, createMergeActivities } from "../../activities/partitions.js";
import { ROUND_FORMATS } from "../../formats/index.js";
import { activityNamesOf } from "../../policy/round.js";
import { WORKFLOW_BUNDLE } from "../../workers/temporal/bundle.js";
import { HISTORIES } from "../support/histories.js";

Runtime.install({ logger: new DefaultLogger("ERROR"), telemetryOptions: { logging: { filter: "off" } } });

const recorded = readdirSync(HISTORIES, { recursive: true, encoding: "utf8" })
  .filter((name) => name.endsWith(".json.gz"))
  .map((name) => ({ name, text: gunzipSync(readFileSync(HISTORIES + name)).toString() }));

async function failuresOf(histories: typeof recorded) {
  const replays = histories.map(({ name, text }) => ({ workflowId: name, history: JSON.parse(text) }));
  const failures = [];
  for await (const { workflowId, error } of Worker.runReplayHistories(
    { workflowBundle: { codePath: WORKFLOW_BUNDLE } },
    replays,
  )) {
    if (error) failures.push(`${workflowId}: ${error.message}`);
  }
  return failures;
}

test("every recorded history replays", async () => {
  expect(await failuresOf(recorded)).toEqual([]);
});

test("the recorded histories cover every activity, signal and ending", () => {
  const all = recorded.map(({ text }) => text).join();
  // They are only listed, so they need nothing to work with.
  const nothing = undefined as never;
  const activities = [
    ...Object.keys({
      ...createControlActivities(nothing, nothing, nothing),
      ...createMergeActivities(nothing, nothing),
    }),
    ...ROUND_FORMATS.flatMap(({ name }) => Object.values(activityNamesOf(name))),
  ];
  const events = [
    "CONTINUED_AS_NEW",
    "UPDATE_COMPLETED",
    "TIMER_FIRED",
    "TIMER_CANCELED",
    "ACTIVITY_TASK_CANCEL_REQUESTED",
    "WORKFLOW_EXECUTION_COMPLETED",
  ];
  const wanted = [
    ...activities.map((name) => `{"name":"${name}"}`),
    ...["commit", "compact", "pause", "resume"].map((name) => `"signalName":"${name}"`),
    ...events,
  ];
  expect(wanted.filter((text) => !all.includes(text))).toEqual([]);
});

test("a history that the code no longer follows fails", async () => {
  const { name, text } = recorded.find((history) => history.text.includes('{"name":"merge"}'))!;
  expect(await failuresOf([{ name, text: text.replace('{"name":"merge"}', '{"name":"other"}') }])).toHaveLength(1);
});
