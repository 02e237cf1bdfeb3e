import { type Logger, pino } from "pino";
import { UNPARTITIONED } from "../policy/address.js";
import { formatDuration, formatSize } from "../util/units.js";

export const LOG_LEVELS = ["debug", "info", "warn", "error"] as const;
export const LOG_FORMATS = ["text", "json"] as const;

export interface LogOptions {
  logLevel?: (typeof LOG_LEVELS)[number];
  logFormat?: (typeof LOG_FORMATS)[number];
}

/** Users' text must not steer the terminal. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n]/gu, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, "0")}`);
}

function showField([name, value]: [string, unknown]): string {
  if (typeof value === "number" && /^bytes/.test(name)) return `${name}=${formatSize(value).replace(" ", "")}`;
  if (typeof value === "number" && name === "durationMs") return `took=${formatDuration(value).replace(" ", "")}`;
  return `${name}=${typeof value === "string" && /^[^\s"]+$/.test(value) ? value : JSON.stringify(value)}`;
}

function asText(line: string): string {
  const { time, level, msg, reason, partition, ...fields } = JSON.parse(line) as Record<string, unknown>;
  const { table, ...rest } = fields;
  const where = [table, partition === UNPARTITIONED ? undefined : partition].filter(Boolean).join(" ");
  const words = [
    String(time).slice(11, 19),
    String(level).padEnd(5),
    where && `${where}:`,
    msg,
    ...Object.entries(rest).map(showField),
  ];
  return `${printable(words.filter(Boolean).join(" ") + (reason ? `: ${String(reason)}` : ""))}\n`;
}

/** To standard error, which leaves standard output to reports. Text on a terminal, and JSON lines elsewhere. */
export function createLog({
  logLevel = "info",
  logFormat = process.stderr.isTTY ? "text" : "json",
}: LogOptions): Logger {
  return pino(
    {
      level: logLevel,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
      // An error's other fields can hold a connection's settings.
      serializers: { err: (error: Error) => error.stack },
    },
    { write: (line) => void process.stderr.write(logFormat === "text" ? asText(line) : line) },
  );
}
