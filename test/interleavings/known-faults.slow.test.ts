/** A test that finds nothing proves little, so this one is pointed at 0.2, whose races are known. */
import { expect, test } from "vitest";
import { buildRelease, hasReleases } from "../support/release.js";
import { startExplorer } from "./explorer.js";
import type { FaultKind } from "./model.js";
import type { Schedule } from "./schedule.js";

const stepsOf = ({ clients }: Schedule) => clients.flat().map(([step]) => step);

interface KnownFault {
  /** Where a search from seed 1 first meets it. `SEARCH=1` searches again. */
  seed: number;
  kind: FaultKind;
  isIt: (schedule: Schedule) => boolean;
}

const KNOWN: Record<string, KnownFault> = {
  "DELETEs in a row, at default settings": {
    seed: 1277,
    kind: "the rows stay wrong",
    isIt: (schedule) =>
      schedule.fence === "default" &&
      schedule.clients.length === 1 &&
      stepsOf(schedule).filter((step) => step === "DELETE").length > 1,
  },
  "a drop during an expiry": {
    seed: 1280,
    kind: "a write is lost",
    isIt: (schedule) => stepsOf(schedule).includes("DROP PARTITION") && schedule.past.includes("compaction"),
  },
  "a commit that is lost behind the fence, under repeatable read": {
    seed: 623,
    kind: "a write is lost",
    isIt: (schedule) =>
      schedule.fence === "installed" &&
      schedule.isolation === "repeatable read" &&
      stepsOf(schedule).includes("Python write"),
  },
};

test.for(Object.keys(KNOWN))("in 0.2 it finds %s", { timeout: 3_600_000 }, async (name, { skip }) => {
  skip(!hasReleases && !process.env.CI, "It needs this project's git history, to build 0.2.");
  const { seed: first, kind, isIt } = KNOWN[name]!;
  const { explore } = await startExplorer(await buildRelease("0.2"));
  let found;
  for (let seed = process.env.SEARCH ? 1 : first; !found && (process.env.SEARCH || seed === first); seed++) {
    found = await explore(seed, { kind, isIt });
  }
  if (process.env.SEARCH) console.log(found?.report);
  expect(found?.kind).toBe(kind);
});
