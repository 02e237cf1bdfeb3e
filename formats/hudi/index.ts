/** Hudi tables, which Hudi's own engine maintains on Spark. */
import { isEngineKey } from "../../policy/engine-keys.js";
import { COMPACTING } from "../../policy/round.js";
import { type Conf, settingNamed } from "../../policy/settings.js";
import type { TableFormat } from "../format.js";
import type { RoundWorker } from "../rounds.js";
import type { Session } from "../session.js";
import {
  hudiPoolsWithWork,
  type HudiTable,
  listHudiMarks,
  listHudiTables,
  readHudiGauges,
  requestRound,
} from "./catalog/tables.js";
import { hudiDependenciesOf } from "./dependencies.js";
import { assessTable } from "./inspect.js";
import { tableKeyOf } from "./policy/settings.js";
import { HUDI_NAMESPACE } from "./policy/table.js";
import { diagnoseHudi } from "./requests/doctor.js";
import { findHudiTable } from "./requests/find.js";
import { hudiRegistry } from "./requests/registry.js";
import { compactHudiTable, runOnTables } from "./requests/run.js";
import { changeHudiTableSettings } from "./requests/settings.js";
import { explainHudi, hudiHistory, hudiStatus } from "./requests/view.js";
import { concludeRound } from "./steps/conclude.js";
import { STEPS } from "./steps/index.js";

/** Only Dredge's own settings are taken from a signal: Spark's would let its sender choose what a worker runs. */
function ownSettingsIn(conf: Conf = {}): Conf {
  return Object.fromEntries(
    Object.entries(conf).filter(([key]) => tableKeyOf(key) && (!isEngineKey(key) || settingNamed(key, ""))),
  );
}

function openRounds(session: Session): RoundWorker {
  const deps = hudiDependenciesOf(session);
  return {
    assess: (tableId) => assessTable(deps, tableId),
    takeStep: (step, order, control) => STEPS[step](deps, { ...order, conf: ownSettingsIn(order.conf) }, control),
    conclude: (tableId, problem) => concludeRound(deps, tableId, problem),
    close: () => deps.engine.close(),
  };
}

export const hudi: TableFormat<HudiTable> = {
  name: HUDI_NAMESPACE,
  title: "Hudi",
  rejects: {
    fields: ["partition", "cleanOld", "rewrite", "orphans", "at", "retain", "dataExpiredTime"],
    advice: `Hudi's own keys steer it: see "dredge explain".`,
  },
  effectOfPause: 'A job that has begun finishes, and no other starts until "dredge resume".',
  list: ({ deps }) => listHudiTables(deps.postgres),
  find: findHudiTable,
  isCalled: ({ name }, text) => name === text,
  wake: requestRound,
  status: hudiStatus,
  explain: explainHudi,
  history: hudiHistory,
  diagnose: diagnoseHudi,
  compact: compactHudiTable,
  // A dry run for another time cannot say what Hudi's cleaner would do then.
  clean: (session, tables, request) => runOnTables(session, request.at ? [] : tables, ["clean"], request),
  archive: (session, tables) => runOnTables(session, tables, ["archive"], {}),
  maintain: (session, tables, request) => runOnTables(session, tables, [...COMPACTING, "clean", "archive"], request),
  changeSettings: changeHudiTableSettings,
  registry: hudiRegistry,
  rounds: {
    workflowType: "hudiTableWorkflow",
    listMarks: listHudiMarks,
    poolsWithWork: hudiPoolsWithWork,
    readGauges: readHudiGauges,
    open: openRounds,
  },
};
