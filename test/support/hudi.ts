import { cp, readdir, rename, utimes } from "node:fs/promises";
import { join } from "node:path";
import { packageFile } from "../../util/package-file.js";
import { newFolder } from "./cleanup.js";
import { type Lake, type LakeOptions, newLake } from "./lake.js";

/** A database with no LakeSoul in it. */
export async function newHudiLake(options?: LakeOptions) {
  const lake = await newLake(options);
  await lake.sql.query("drop schema public cascade; create schema public");
  return lake;
}

export const instantAt = (moment: number) => new Date(moment).toISOString().replaceAll(/\D/g, "");
const momentOf = (instant: string) =>
  Date.parse(instant.replace(/(....)(..)(..)(..)(..)(..)(...).*/, "$1-$2-$3T$4:$5:$6.$7Z"));

/** A copy of a timeline that Hudi wrote, redated as if its newest instant were `age` old. */
export async function fixtureTable(name: string, { age = 60_000, folder = name } = {}) {
  const path = join(await newFolder(), folder);
  await cp(packageFile(`test/fixtures/hudi/${name}`), path, { recursive: true });
  const names = await timelineOf(path);
  const shift = Date.now() - age - momentOf(names.at(-1)!);
  const timeline = join(path, name.startsWith("v6") ? ".hoodie" : ".hoodie/timeline");
  for (const old of names) {
    const moved = join(
      timeline,
      old.replaceAll(/\d{17}/g, (instant) => instantAt(momentOf(instant) + shift)),
    );
    await rename(join(timeline, old), moved);
    await utimes(moved, new Date(), new Date(momentOf(old) + shift));
  }
  return path;
}

/** The names on the active timeline, read without Dredge. */
export async function timelineOf(path: string) {
  const names = await readdir(join(path, ".hoodie/timeline")).catch(() => readdir(join(path, ".hoodie")));
  return names.filter((name) => /^\d/.test(name)).sort();
}

export function pairs(settings: Record<string, string | number>) {
  return Object.entries(settings).map(([key, value]) => `${key}=${value}`);
}

/** Runs a command with `--json`, and fails unless it ends with this code. */
export async function report(lake: Lake, args: string[], env: NodeJS.ProcessEnv = {}, code = 0) {
  const outcome = await lake.dredge([...args, "--json"], { env });
  if (outcome.code !== code)
    throw new Error(`${args[0]} ended with ${outcome.code}: ${outcome.stderr}${outcome.stdout}`);
  return { ...JSON.parse(outcome.stdout), stderr: outcome.stderr };
}
