/**
 * An instant's name is the time on the writer's wall clock, and names no zone. Hudi orders everything by these names,
 * so a job in another zone would put its own instants hours before or after their true place.
 */
import { formatDuration, HOUR, MINUTE } from "../../../util/units.js";
import { completedCommits, type Instant } from "./timeline.js";

const QUARTER = 15 * MINUTE;
const WIDEST_GAP_OF_ZONES = 26 * HOUR;
/** Between naming an instant and writing its first file, and between two machines' clocks. */
const SLACK = 2 * MINUTE;
const WITNESSES = 3;

const clocks = new Map<string, Intl.DateTimeFormat>();

/** How far the zone is ahead of UTC. Throws for an unknown zone. */
function offsetAt(moment: number, zone: string): number {
  const clock = clocks.get(zone) ?? new Intl.DateTimeFormat("en-US", { timeZone: zone, timeZoneName: "longOffset" });
  clocks.set(zone, clock);
  const [, sign = "+", hours = 0, minutes = 0] = /GMT([+-])(\d\d):(\d\d)/.exec(clock.format(moment)) ?? [];
  return (sign === "+" ? 1 : -1) * (Number(hours) * HOUR + Number(minutes) * MINUTE);
}

/** The name read as if it were UTC. */
function wallClockOf(time: string): number {
  return Date.parse(time.padEnd(17, "0").replace(/^(....)(..)(..)(..)(..)(..)(...)$/, "$1-$2-$3T$4:$5:$6.$7Z"));
}

/** The name half way between two, if there is room for one. */
export function timeBetween(earlier: string, later: string): string | undefined {
  const middle = Math.floor((wallClockOf(earlier) + wallClockOf(later)) / 2);
  const time = Number.isNaN(middle) ? "" : new Date(middle).toISOString().replaceAll(/\D/g, "");
  return earlier < time && time < later ? time : undefined;
}

/** When the instant was requested. A bootstrap's instant is named by no date, so its file has to tell. */
export function momentOf({ time, createdAt }: Instant, zone: string): number {
  const wall = wallClockOf(time);
  if (Number.isNaN(wall)) return createdAt;
  // In the hour that a zone repeats, a name has two meanings. The earlier one is never in the future.
  const offsets = [wall - WIDEST_GAP_OF_ZONES, wall + WIDEST_GAP_OF_ZONES].map((moment) => offsetAt(moment, zone));
  const fitting = offsets.filter((offset) => offsetAt(wall - offset, zone) === offset);
  const meanings = (fitting.length ? fitting : offsets).map((offset) => wall - offset).sort((a, b) => a - b);
  return meanings.find((moment) => moment > createdAt - QUARTER) ?? meanings[0]!;
}

/** How far the newest commits' names are from their files' times, if they agree on a gap that zones can have. */
function gapOfZones(timeline: Instant[], zone: string): number {
  const gaps = completedCommits(timeline)
    .slice(-WITNESSES)
    .map((instant) => momentOf(instant, zone) - instant.createdAt);
  const gap = Math.round((gaps[0] ?? 0) / QUARTER) * QUARTER;
  return Math.abs(gap) <= WIDEST_GAP_OF_ZONES && gaps.every((one) => Math.abs(one - gap) < SLACK) ? gap : 0;
}

/** Why the zone cannot be the writer's. Files' times mislead after a copy, so they overrule no zone that was given. */
export function wrongZone(timeline: Instant[], zone: string, isGiven: boolean, now: number): string | undefined {
  const newest = timeline.at(-1);
  const ahead = newest ? momentOf(newest, zone) - now : 0;
  const gap = (isGiven ? 0 : gapOfZones(timeline, zone)) || (ahead > SLACK ? ahead : 0);
  if (!gap) return undefined;
  return (
    `The writer's clock is ${formatDuration(Math.abs(gap))} ${gap > 0 ? "ahead of" : "behind"} ${zone}, and Hudi orders ` +
    "commits by that clock. Set dredge.hudi.timezone to the writer's zone, such as Asia/Shanghai."
  );
}
