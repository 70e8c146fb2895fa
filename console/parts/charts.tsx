import type { ReactNode } from 'react';
import { Bar, BarChart, CartesianGrid, ResponsiveContainer, Tooltip, XAxis, YAxis } from 'recharts';
import { formatCompact, formatNumber } from '../format.js';

const AXIS = { tick: { fill: 'var(--mantine-color-dimmed)', fontSize: 12 }, tickLine: false };
const BARS = { fill: 'var(--mantine-color-indigo-5)', isAnimationActive: false, radius: 2 };
const LINES = 'var(--mantine-color-default-border)';
const TOOLTIP = {
  cursor: { fill: 'var(--mantine-color-default-hover)' },
  contentStyle: { background: 'var(--mantine-color-body)', borderColor: LINES, borderRadius: 8 },
};

export function TimeBars(props: {
  readonly name: string;
  readonly points: { label: string; value: number }[];
  readonly height: number;
}): ReactNode {
  return (
    <ResponsiveContainer height={props.height}>
      <BarChart data={props.points} title={props.name}>
        <CartesianGrid vertical={false} stroke={LINES} />
        <XAxis dataKey="label" minTickGap={32} stroke={LINES} {...AXIS} />
        <YAxis width={48} axisLine={false} tickFormatter={formatCompact} {...AXIS} />
        <Tooltip {...TOOLTIP} formatter={(value) => formatNumber(Number(value))} />
        <Bar dataKey="value" name={props.name} {...BARS} />
      </BarChart>
    </ResponsiveContainer>
  );
}

/** Each bar runs from one instant to another. */
export function Timeline(props: {
  readonly name: string;
  readonly spans: { label: string; span: [number, number]; note: string }[];
  readonly range: [number, number];
}): ReactNode {
  const day = (instant: number): string => new Date(instant).toISOString().slice(0, 10);
  return (
    <ResponsiveContainer height={40 + 30 * props.spans.length}>
      <BarChart data={props.spans} layout="vertical" title={props.name} margin={{ right: 36 }}>
        <CartesianGrid horizontal={false} stroke={LINES} />
        <XAxis
          type="number"
          domain={props.range}
          tickFormatter={day}
          allowDataOverflow
          stroke={LINES}
          {...AXIS}
        />
        <YAxis type="category" dataKey="label" width={170} axisLine={false} {...AXIS} />
        <Tooltip {...TOOLTIP} formatter={(_, __, { payload }) => payload.note} />
        <Bar dataKey="span" name={props.name} barSize={14} minPointSize={2} {...BARS} />
      </BarChart>
    </ResponsiveContainer>
  );
}
