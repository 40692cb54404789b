/** For each list in a JSON Schema, its maximum and a function that makes a whole document around such a list. */
export function* listsIn(schema, wrap = (list) => list, name = "") {
  for (const option of [...(schema.anyOf ?? []), ...(schema.oneOf ?? [])]) yield* listsIn(option, wrap, name);
  if (schema.type === "array") {
    yield { name, most: schema.maxItems ?? (schema.items ? undefined : schema.prefixItems?.length), wrap };
    if (schema.items) yield* listsIn(schema.items, (list) => wrap(`[${list}]`), `${name}[0]`);
  }
  const properties = Object.entries(schema.properties ?? {});
  const constants = properties.flatMap(([key, part]) =>
    "const" in part ? `"${key}":${JSON.stringify(part.const)},` : [],
  );
  if (schema.additionalProperties instanceof Object) properties.push(["any", schema.additionalProperties]);
  for (const [key, part] of properties) {
    yield* listsIn(part, (list) => wrap(`{${constants.join("")}"${key}":${list}}`), name ? `${name}.${key}` : key);
  }
}
