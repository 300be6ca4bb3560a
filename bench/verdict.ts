import { type Figure, formatFigure, formatValue, rounded, type Unit } from "./figure.ts"

/** The bounds within which a figure should lie. */
export interface Goal {
  readonly name: string
  readonly unit: Unit
  readonly atLeast?: number
  readonly atMost?: number
}

export interface Verdict extends Goal {
  /** Rounded. The outcome is that of the median before rounding. */
  readonly figure: Figure
  readonly outcome: "met" | "missed" | "not measured"
  /** The line to print. */
  readonly text: string
}

export const judge = (goal: Goal, figure: Figure): Verdict => {
  const { name, unit, atLeast, atMost } = goal
  const { median } = figure
  const broken = median < (atLeast ?? median) ? atLeast : median > (atMost ?? median) ? atMost : undefined
  const outcome = Number.isNaN(median) ? "not measured" : broken === undefined ? "met" : "missed"
  // Rounding can carry a miss onto its bound, where it would look met.
  const looksMet = broken !== undefined && formatValue(median, unit) === formatValue(broken, unit)
  const nearly = looksMet ? `just ${median < broken ? "under" : "over"} ` : ""
  const found = Number.isNaN(median) ? "no figure" : `${nearly}${formatFigure(figure, unit)}`
  const bounds = [
    ...(atLeast === undefined ? [] : [`at least ${formatValue(atLeast, unit)}`]),
    ...(atMost === undefined ? [] : [`at most ${formatValue(atMost, unit)}`])
  ]
  const text = `  Target, ${name}: ${found}, for ${bounds.join(" and ")}: ${outcome}`
  return { ...goal, figure: rounded(figure), outcome, text }
}
