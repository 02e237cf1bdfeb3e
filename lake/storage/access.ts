import { PermanentError } from "../../util/errors.js";

/**
 * The mode for a file that Dredge cannot give the group of those it replaces. The group that it has instead gains
 * nothing over everyone else. Refuses if the old group's members would be locked out. `action` completes "Cannot …".
 */
export function modeWithoutGroup(action: string, { mode, group }: { mode: number; group: string | number }): number {
  const groupBits = (mode >> 3) & 0o7;
  const otherBits = mode & 0o7;
  if (groupBits & ~otherBits & 0o5) {
    throw new PermanentError(
      `Cannot ${action}: the files that it replaces are read through group ${group}, ` +
        "which Dredge cannot give it. Add Dredge's user to that group.",
    );
  }
  return (mode & ~0o2070) | (otherBits << 3);
}
