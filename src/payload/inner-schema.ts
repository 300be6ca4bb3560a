import type * as AST from "effect/SchemaAST"

/** A JSON payload is known by its step from bytes to JSON, which a copy with annotations shares. */
const jsonSteps = new WeakSet<AST.TransformationKind>()

export const markAsJson = (payload: AST.AST): void => {
  if (payload._tag === "Transformation") jsonSteps.add(payload.transformation)
}

/** The schema that was given to `Payload.json`, also under a later filter or transformation. */
export const innerSchemaOf = (payload: AST.AST): AST.AST | undefined => {
  if (payload._tag === "Transformation" && jsonSteps.has(payload.transformation)) return payload.to
  return payload._tag === "Transformation" || payload._tag === "Refinement" ? innerSchemaOf(payload.from) : undefined
}
