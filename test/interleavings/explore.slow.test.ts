/** `SEED=n` repeats one schedule. `npm run soak` goes on from fresh seeds for `SOAK` minutes, and `RELEASE=0.2` tests that release. */
import { expect, test } from "vitest";
import { buildRelease, type Release } from "../support/release.js";
import { startExplorer } from "./explorer.js";

const { SEED, SOAK, RELEASE, FIRST_SEED } = process.env;
const SCHEDULES_IN_CI = 100;
const MOST_FAULTS = Number(process.env.MOST_FAULTS ?? 3);
const soakFor = Number(SOAK ?? 0) * 60_000;

test(
  "no interleaving of clients and Dredge loses a write, brings a row back or takes a kept version's file",
  async () => {
    const { explore, counts } = await startExplorer(RELEASE && (await buildRelease(RELEASE as Release)));
    const first = Number(SEED ?? FIRST_SEED ?? (SOAK ? Date.now() % 1e9 : 1));
    const endAt = Date.now() + soakFor;
    const goesOn = (done: number) => (SEED ? done < 1 : SOAK ? Date.now() < endAt : done < SCHEDULES_IN_CI);
    const reports: string[] = [];
    let done = 0;
    for (; goesOn(done) && reports.length < MOST_FAULTS; done++) {
      const fault = await explore(first + done);
      if (fault) reports.push(fault.report);
    }
    if (SOAK)
      console.log(
        `Explored ${done} schedules from the seed ${first}. ${counts.excused} ended in a race that is excused.`,
      );
    expect(reports.join("\n\n")).toBe("");
  },
  soakFor + 900_000,
);
