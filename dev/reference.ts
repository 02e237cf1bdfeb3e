/** The pages of the manual that are made from the code. A test holds them current. */
import type { Command } from "commander";
import { createProgram } from "../cli/program.js";
import { settingsReference } from "../cli/settings-reference.js";
import { createMetrics } from "../workers/metrics.js";

const HELP_WIDTH = 118;

function madeFrom(source: string): string {
  return `<!-- Made by \`npm run docs\` from ${source}. -->`;
}

function sectionsOf(command: Command, name: string): string[] {
  if (command.commands.length) return command.commands.flatMap((child) => sectionsOf(child, `${name} ${child.name()}`));
  let help = "";
  command.configureOutput({
    writeOut: (text) => (help += text),
    getOutHelpWidth: () => HELP_WIDTH,
    getOutHasColors: () => false,
  });
  command.outputHelp();
  const own = help.replace(/^Settings and logs:\n(.+\n)+\n/m, "").replace(/^ +-h, --help .*\n/m, "");
  return [`## ${name}\n\n\`\`\`\n${own.trim()}\n\`\`\``];
}

function commandsReference(): string {
  const program = createProgram();
  const common = program.commands[0]!.options.filter(
    ({ helpGroupHeading }) => helpGroupHeading === "Settings and logs:",
  );
  return [
    "# Commands",
    madeFrom("the commands' own help"),
    "A table is named as `name`, as `namespace.name` or by its path. [Programs and the API](api.md) describes the JSON and the exit codes.\n" +
      "Every command that opens a lake also takes these flags:",
    common.map(({ flags, description }) => `- \`${flags}\`: ${description}`).join("\n"),
    ...sectionsOf(program, "dredge"),
  ].join("\n\n");
}

function metricsReference(): string {
  const metrics = createMetrics(async () => undefined).registry.getMetricsAsArray();
  const rows = metrics.map((metric) => {
    const { labelNames } = metric as typeof metric & { labelNames: string[] };
    return `| \`${metric.name}${labelNames.length ? `{${labelNames.join(",")}}` : ""}\` | ${metric.type} | ${metric.help} |`;
  });
  return [
    "# Metrics",
    madeFrom("the metrics' own descriptions"),
    "`dredge run --metrics 9464` serves these at `/metrics`, for Prometheus. Counters count what this process has done. Gauges are read\n" +
      "from PostgreSQL, so every process shows those of the whole lake, apart from its own memory. [alerts.yml](alerts.yml) has rules for them.",
    ["| metric | type | meaning |", "| --- | --- | --- |", ...rows].join("\n"),
  ].join("\n\n");
}

export const REFERENCE_PAGES = {
  "docs/commands.md": commandsReference,
  "docs/metrics.md": metricsReference,
  "docs/settings.md": settingsReference,
};
