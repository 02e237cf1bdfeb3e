/** Puts a workflow's state where Temporal's Web UI shows it and filters by it. */
import { setCurrentDetails, upsertSearchAttributes, workflowInfo } from "@temporalio/workflow";
import { STATE_ATTRIBUTE } from "./messages.js";

export function showInWebUi(state: string, details: string): void {
  setCurrentDetails(details);
  const shown = workflowInfo().typedSearchAttributes.get(STATE_ATTRIBUTE);
  // Without the attribute at its start, the server does not know it, and setting it would fail the workflow task.
  if (shown !== undefined && shown !== state) upsertSearchAttributes([{ key: STATE_ATTRIBUTE, value: state }]);
}
