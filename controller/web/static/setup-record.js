// The set-up record: its fields in the start form, and its entries in a result.

import { card, el, field } from "./dom.js";
import { t } from "./words.js";

/** Each is a key of the plan's `setup_record`, its label, and perhaps an example. */
const ITEMS = [
  ["arrangement", t("Arrangement")],
  ["arrangement_reason", t("Reason for the arrangement")],
  ["auxiliary_equipment", t("Auxiliary equipment and loads")],
  ["ports", t("Ports")],
  ["cables", t("Cables")],
  ["excess_cable", t("Excess cable")],
  ["grounding", t("Grounding")],
  ["special_conditions", t("Conditions needed to comply")],
  ["operation", t("Operation")],
  ["supply", t("Supply used"), "220 V, 60 Hz"],
  ["support", t("Table or support")],
  ["eut_height", t("Height of the EUT"), "0.8 m"],
  ["power_line_length", t("Length of the power line"), "3 m"],
  ["power_line_height", t("Height of the power line"), "3 m"],
  ["loop_height", t("Height of the loop's lower edge"), "1 m"],
  ["absorbers", t("Absorbers")],
  ["antenna_position", t("Position of the antenna")],
  ["units_and_leads", t("Units, leads and ferrites")],
  ["recorded_by", t("Recorded by")],
];

/** They have no `name`, since the form's named fields are the EUT's. */
export const setupFields = () =>
  ITEMS.map(([key, label, placeholder = ""]) =>
    field(label, el("input", { id: `setup-${key}`, placeholder, maxLength: 4000 })),
  );

export function setupEntries(form) {
  const entries = ITEMS.map(([key]) => [key, form.elements[`setup-${key}`].value.trim()]);
  return Object.fromEntries(entries.filter(([, text]) => text));
}

export function setupCard(record = {}) {
  const rows = ITEMS.filter(([key]) => record[key]).flatMap(([key, label]) => [
    el("dt", {}, label),
    el("dd", {}, record[key]),
  ]);
  return rows.length > 0 && card(t("Set-up record"), el("dl", { className: "setup-record" }, rows));
}
