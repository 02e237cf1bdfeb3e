/** What --database and --targetTableName name that the lake does not have. */
import { detectFeatures, type Queryable } from "../lake/database/database.js";
import { listHudiTables } from "../formats/hudi/catalog/tables.js";
import { isCalled, labelOf, listTables } from "../formats/lakesoul/catalog/tables.js";
import { HUDI_NAMESPACE } from "../formats/hudi/policy/table.js";
import type { Settings } from "../policy/setting-table.js";
import { nearest } from "../util/suggestion.js";

export interface Unmatched {
  message: string;
  /** The lake has the name in another letter case, so this is hardly one that is yet to be made. */
  isTypo: boolean;
}

function describe(flag: string, typed: string, known: string[]): Unmatched {
  const meant = nearest(typed, known, 2);
  const advice = meant === undefined ? "" : ` Did you mean ${meant}?`;
  return {
    message: `${flag} ${typed} matches no table yet, so nothing is maintained for it.${advice}`,
    isTypo: meant?.toLowerCase() === typed.toLowerCase(),
  };
}

export async function findUnmatched(
  db: Queryable,
  { namespaces = [], cleanedTables = [] }: Pick<Settings, "namespaces" | "cleanedTables">,
): Promise<Unmatched[]> {
  if (!namespaces.length && !cleanedTables.length) return [];
  const tables = (await detectFeatures(db)).lakesoul ? await listTables(db) : [];
  const hudi = (await listHudiTables(db)).map(({ name }) => name);
  const known = [...new Set(tables.map(({ namespace }) => namespace)), ...(hudi.length ? [HUDI_NAMESPACE] : [])];
  return [
    ...namespaces.filter((name) => !known.includes(name)).map((name) => describe("--database", name, known)),
    ...cleanedTables
      .filter((name) => !hudi.includes(name) && !tables.some((table) => isCalled(table, name)))
      .map((name) => describe("--targetTableName", name, [...tables.map(labelOf), ...hudi])),
  ];
}
