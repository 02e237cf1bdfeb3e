/** Which columns may be written as Vortex, and how. */
import { Refusal } from "../../refusal.js";
import { type ColumnType, type Field, childrenOf, describeType } from "../schema/types.js";

/** `isConversion` says that some of the rows come from Parquet. */
export function checkFitsVortex(columns: Field[], isConversion: boolean): void {
  for (const { name, type } of columns) {
    if (!isStorable(type) || (isConversion && isMisread(type))) {
      throw new Refusal(
        `Column "${name}" is of the type ${describeType(type)}, which LakeSoul cannot read back exactly from ` +
          `Vortex. Set dredge.compaction.format=parquet on the table.`,
      );
    }
  }
}

function isStorable(type: ColumnType): boolean {
  if (type.kind === "map" || type.kind === "duration" || type.kind === "fixedBinary") return false;
  return childrenOf(type).every((child) => isStorable(child.type));
}

/** Where a struct's only field is a struct that is NULL, LakeSoul's Vortex reader shows the outer one as NULL too. */
function isMisread(type: ColumnType): boolean {
  if (type.kind !== "struct") return false;
  const [first] = type.fields;
  if (type.fields.length === 1 && first?.type.kind === "struct" && first.nullable) return true;
  return type.fields.some((field) => isMisread(field.type));
}

/** LakeSoul's own writer labels every zoned timestamp UTC, which changes no instant. */
export function withUtcZones(field: Field): Field {
  const { type } = field;
  if (type.kind === "timestamp" && type.zone) return { ...field, type: { ...type, zone: "UTC" } };
  if ("item" in type) return { ...field, type: { ...type, item: withUtcZones(type.item) } };
  return type.kind === "struct" ? { ...field, type: { ...type, fields: type.fields.map(withUtcZones) } } : field;
}
