// A whole trial through openapi-fetch, with the types that openapi-typescript writes. Arguments: the address and a token.

import createClient from "openapi-fetch";
import type { components, paths, webhooks } from "./trialhelm.js";

declare const process: { argv: string[] };
const [baseUrl, token] = process.argv.slice(2);
const api = createClient<paths>({ baseUrl, headers: { Authorization: `Bearer ${token}` } });
const path = { trial: "TYPESCRIPT" };

function ok<Data>({ data, error }: { data?: Data; error?: unknown }): Data {
  if (data === undefined) throw new Error(JSON.stringify(error));
  return data;
}

ok(
  await api.POST("/v1/trials", {
    body: {
      trial_id: path.trial,
      title: "Generated",
      design: { kind: "boin", doses: [10, 20, 40], target_toxicity: 0.3, max_patients: 12 },
    },
  }),
);

let decision = ok(await api.GET("/v1/trials/{trial}/decision", { params: { path } }));
for (let enrolled = 1; decision.status === "enrolling"; enrolled++) {
  const patient = `P${enrolled}`;
  const { arm } = ok(await api.POST("/v1/trials/{trial}/enrollments", { params: { path }, body: { patient_id: patient } }));
  const outcome = { params: { path: { ...path, patient } }, body: { toxicity: arm === 3 } };
  decision = ok(await api.PATCH("/v1/trials/{trial}/patients/{patient}", outcome)).decision;
  if (decision.held_for === "review") {
    // In a real trial, a person reads the cautions and decides.
    const body = { decision_number: decision.number, reference: "Minutes" };
    decision = ok(await api.POST("/v1/trials/{trial}/approvals", { params: { path }, body }));
  }
}

// The list's type is left to be inferred, which is where a record could be folded into what a pharmacist sees.
const patients = [];
let cursor: string | null | undefined;
do {
  const query: { limit: number; cursor?: string } = { limit: 5, cursor: cursor ?? undefined };
  const page = ok(await api.GET("/v1/trials/{trial}/patients", { params: { path, query } }));
  patients.push(...page.items);
  cursor = page.next;
} while (cursor);
const toxicities: string[] = [];
for (const patient of patients) {
  if (!("toxicity" in patient)) throw new Error("An admin sees outcomes.");
  const toxicity: boolean | null = patient.toxicity;
  if (toxicity) toxicities.push(patient.patient_id);
}

const csv = ok(await api.GET("/v1/trials/{trial}/export", { params: { path, query: { format: "csv" } }, parseAs: "text" }));
const [header, ...rows] = csv.trim().split(/\r?\n/).map((line) => line.split(","));
const { valid } = ok(await api.GET("/v1/trials/{trial}/audit/verification", { params: { path } }));
const { error } = await api.POST("/v1/trials/{trial}/enrollments", { params: { path }, body: { patient_id: "one too many" } });

console.log(
  JSON.stringify({
    selected_arm: decision.conclusion?.selected_arm,
    toxicities,
    exported: rows.map((row) => row[header.indexOf("patient_id")]),
    valid,
    refusal: [error?.status, error?.code],
  }),
);

// The rest is for the compiler alone.
type Schemas = components["schemas"];
const laterError: Schemas["Problem"]["code"] = "from_a_later_release";
const laterReason: Schemas["Reason"]["code"] = "from_a_later_release";
// @ts-expect-error: a field with no default is still required.
const incomplete: Schemas["BOINDesign"] = { kind: "boin", doses: [10], max_patients: 12 };

type Message = webhooks[keyof webhooks]["post"]["requestBody"]["content"]["application/json"];
const heard = (message: Message): string =>
  message.type === "decision.changed" ? message.data.summary : message.data.patient_id;
