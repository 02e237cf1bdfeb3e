import { type Queryable, select } from "./database.js";
import { schemaWith } from "./older-releases.js";
import { OWN_SCHEMA, type OwnSchema } from "./own-schema.js";

/** What differs between releases of LakeSoul, and how much of Dredge's own schema is there. */
export interface Features {
  lakesoul: boolean;
  domain: boolean;
  discards: boolean;
  pins: boolean;
  installed: boolean;
  /** False while migrations are pending, which commands that only read do not run. */
  isCurrent: boolean;
  own: OwnSchema;
}

export async function detectFeatures(db: Queryable): Promise<Features> {
  const hasColumn = (name: string): string =>
    `exists (select from pg_attribute where attrelid = to_regclass('partition_info') and attname = '${name}' and not attisdropped)`;
  const [row] = await select<Pick<Features, "lakesoul" | "domain" | "discards" | "pins"> & { tables: string[] }>(
    db,
    // Our own tables by the catalog, since to_regclass would need the right to use the schema.
    `select ${hasColumn("domain")} as domain, ${hasColumn("pinned")} as pins,
       to_regclass('discard_compressed_file_info') is not null as discards,
       array(select c.relname::text from pg_class c join pg_namespace n on n.oid = c.relnamespace
             where n.nspname = 'dredge' and c.relname in ('migrations', 'held_files', 'owner')) as tables,
       num_nulls(to_regclass('table_info'), to_regclass('partition_info'), to_regclass('data_commit_info')) = 0 as lakesoul`,
  );
  const { tables, ...ofLakeSoul } = row!;
  const own = schemaWith(tables);
  return { ...ofLakeSoul, installed: tables.includes("migrations"), isCurrent: own === OWN_SCHEMA, own };
}
