/** A statement in the transaction that adds a version, ahead of its lock. `require` makes SQL that fails it for a reason. */
export type Statement = (require: (condition: string, reason: string) => string) => string;
