/** What --database and --targetTableName name that the lake does not have. */
import { FORMATS } from "../formats/index.js";
import type { Session } from "../formats/session.js";
import type { Settings } from "../policy/setting-table.js";
import { inParallel } from "../util/concurrency.js";
import type { Report } from "../util/report.js";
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
  session: Session,
  { namespaces = [], cleanedTables = [] }: Pick<Settings, "namespaces" | "cleanedTables">,
): Promise<Unmatched[]> {
  if (!namespaces.length && !cleanedTables.length) return [];
  const listed = await inParallel(FORMATS, 1, async (format) =>
    (await format.list(session)).map((table) => ({ format, table })),
  );
  const tables = listed.flat();
  const known = [...new Set(tables.map(({ table }) => table.namespace))];
  const labels = tables.map(({ table }) => table.label);
  return [
    ...namespaces.filter((name) => !known.includes(name)).map((name) => describe("--database", name, known)),
    ...cleanedTables
      .filter((name) => !tables.some(({ format, table }) => format.isCalled(table, name)))
      .map((name) => describe("--targetTableName", name, labels)),
  ];
}

/** Of the request's own flags. What can only be a typo is a problem. */
export async function reportUnmatched(session: Session): Promise<Report<never[]>> {
  const unmatched = await findUnmatched(session, session.values);
  const messages = (isTypo: boolean): string[] =>
    unmatched.flatMap((each) => (each.isTypo === isTypo ? each.message : []));
  return { data: [], summary: [], problems: messages(true), notices: messages(false) };
}
