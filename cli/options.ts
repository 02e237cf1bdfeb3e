/** The options that commands share, and parsers for their values. */
import { type Command, InvalidArgumentError, Option } from "commander";
import type { When } from "../operations/clean.js";
import { UsageError } from "../util/errors.js";
import { durationHint, parseCount, parseDuration } from "../util/units.js";
import { LOG_FORMATS, LOG_LEVELS } from "../workers/log.js";
import { type Flag, JOB_FLAGS } from "../workers/settings/flags.js";

export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line}`).join("\n")}`;
}

export function addFlags(command: Command, flags: Flag[], heading = "Options:"): Command {
  for (const { usage, help, setting, connection } of flags) {
    command.addOption(new Option(usage, setting || connection ? help : "accepted, and not needed").helpGroup(heading));
  }
  return command;
}

/** A command that works on a lake. */
export function lakeCommand(parent: Command, usage: string, description: string, ...shown: string[]): Command {
  const command = parent
    .command(usage)
    .description(description)
    .addHelpText("after", examples(...shown));
  const common = [
    new Option(
      "--settings <file>",
      "a file of settings, like lakesoul.properties or spark-defaults.conf (or DREDGE_SETTINGS)",
    ),
    new Option("--conf <key=value>", 'one setting, as often as needed; "dredge settings" lists them').argParser(
      (pair: string, earlier: string[] = []) => [...earlier, pair],
    ),
    new Option("--log-level <level>", "how much to log").choices(LOG_LEVELS),
    new Option("--log-format <format>", "text on a terminal and json elsewhere, by default").choices(LOG_FORMATS),
  ];
  for (const option of common) command.addOption(option.helpGroup("Settings and logs:"));
  return command;
}

/** A command that ends with a report. It takes the connection flags of a service too, without listing them. */
export function reportCommand(parent: Command, usage: string, description: string, ...shown: string[]): Command {
  const command = lakeCommand(parent, usage, description, ...shown).option("--json", "print the report as JSON");
  for (const { usage: flag, connection } of JOB_FLAGS) if (connection) command.addOption(new Option(flag).hideHelp());
  return command;
}

export const PARTITION_OPTION = [
  "--partition <desc>",
  "only this partition, such as day=2026-01-31,region=eu",
] as const;

function parser<T>(
  parse: (text: string) => T | undefined,
  expected: string,
  hint?: (text: string) => string | undefined,
): (text: string) => T {
  return (text) => {
    const value = parse(text.trim());
    if (value === undefined) throw new InvalidArgumentError(`Expected ${expected}. ${hint?.(text) ?? ""}`.trim());
    return value;
  };
}

export const aDuration = parser(parseDuration, "a duration with its unit, such as 30s or 5m", durationHint);
export const aCount = parser(parseCount, "a whole number");
export const aPort = parser(
  (text) => (Number(text) >= 1 && Number(text) <= 65_535 ? parseCount(text) : undefined),
  "a port",
);

/** Without a zone a time is UTC, since that is how Dredge shows times. */
function parseWhen(text: string): When | undefined {
  const ahead = text.startsWith("+") ? parseDuration(text.slice(1)) : undefined;
  if (ahead !== undefined) return { ahead };
  const [, day, time = "00:00", zone = "Z"] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:?\d\d)?)?$/.exec(text) ?? [];
  const moment = Date.parse(`${day}T${time}${zone}`);
  // Date.parse rolls 30 February over into March.
  return Number.isNaN(moment) || new Date(`${day}T00:00Z`).toISOString().slice(0, 10) !== day
    ? undefined
    : { time: moment };
}

export const aTime = parser(parseWhen, "a time such as 2027-01-31, 2027-01-31T08:00+08:00 or +7d", durationHint);

export function parsePair(pair: string): [key: string, value: string] {
  const at = pair.indexOf("=");
  // Not echoed: it could be a secret with its "=" forgotten.
  if (at < 1) throw new UsageError("Give each setting as key=value, such as dredge.pool=large.");
  return [pair.slice(0, at).trim(), pair.slice(at + 1).trim()];
}
