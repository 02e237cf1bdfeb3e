import type { RoundFormat, TableFormat } from "./format.js";
import { hudi } from "./hudi/index.js";
import { lakeSoul } from "./lakesoul/index.js";

/** Reports list tables in this order. */
export const FORMATS: TableFormat[] = [lakeSoul, hudi];

export const ROUND_FORMATS = FORMATS.filter((format): format is RoundFormat => format.rounds !== undefined);
