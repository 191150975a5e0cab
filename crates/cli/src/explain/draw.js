'use strict';
// Draws one allocator's column. Text from the input only ever becomes text nodes and attributes.

const ROW = 18, TOP = 58, LANE = 14, PART = 11, GAUGE = 48, MARGIN = 64;

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function box(className, left, top, width, height, ...children) {
  const made = element('div', className, ...children);
  for (const [side, pixels] of Object.entries({ left, top, width, height })) {
    if (pixels !== null) made.style[side] = `${pixels}px`;
  }
  return made;
}

function partText(part) {
  return typeof part === 'string' ? part : part.value ?? part.name ?? `#${part.inst}`;
}

function lineText(parts) {
  return parts.map(partText).join('');
}

function mentions(row, value) {
  return row.code.some(part => part.value === value) || row.note.some(part => part.value === value);
}

// A value selects itself, and an instruction or a block leads to its row.
function drawParts(parts, view) {
  return parts.map(part => {
    if (typeof part === 'string') return part;
    const made = element('span', part.value === view.value ? 'chosen' : '', partText(part));
    if ('value' in part) made.dataset.value = part.value;
    else made.dataset.row = 'inst' in part ? view.instRows[part.inst] : view.blockRows[part.block];
    return made;
  });
}

function colour(value) {
  const hash = [...value].reduce((sum, letter) => (sum * 31 + letter.codePointAt(0)) % 9973, 0);
  return `hsl(${(hash * 137.5) % 360} 55% 80%)`;
}

class Panel {
  constructor(column) {
    this.column = column;
    this.node = element('div', 'panel');
    // Each gauge is full at twice the file's registers, or at its peak if that is lower.
    this.scales = column.files.map((_, file) => {
      const most = side => column.rows.reduce((top, row) => Math.max(top, row.pressure?.[file][side] ?? 0), 1);
      return (GAUGE - 4) / Math.max(most(1), Math.min(most(0), 2 * most(1)));
    });
  }

  // Gives the text what the registers and the first few slots leave of the panel.
  layOut() {
    const { lanes, files, allocator, summary } = this.column;
    const widths = lanes.map(lane => (lane.part ? PART : LANE));
    const shown = lanes.filter(lane => lane.kind !== 'slot').length + 8;
    const wanted = widths.slice(0, shown).reduce((sum, width) => sum + width, files.length * GAUGE);
    const text = Math.min(Math.max(this.node.clientWidth - MARGIN - wanted - 2, 420), 760);
    this.gauges = MARGIN + text;
    this.edges = [this.gauges + files.length * GAUGE];
    widths.forEach((width, lane) => this.edges.push(this.edges[lane] + width));
    const title = element('div', 'title', element('b', '', allocator), summary);
    title.style.width = `${this.gauges}px`;
    const top = box('top', 0, 0, null, TOP, title);
    files.forEach((file, index) => top.append(box('file', this.gauges + index * GAUGE, null, GAUGE, null, file.name)));
    this.body = box('body', 0, TOP, null, null);
    const sheet = element('div', 'sheet');
    lanes.forEach((lane, index) => {
      const name = box(`name ${lane.kind}`, this.edges[index], null, widths[index], null, lane.name);
      name.style.lineHeight = name.style.width;
      name.title = lane.kind === 'saved' ? `${lane.name}, not preferred: as a rule the callee saves it` : lane.name;
      top.append(name);
      sheet.append(box(`lane ${lane.kind}`, this.edges[index], null, widths[index], null));
    });
    sheet.append(this.body, top);
    sheet.style.width = `${this.edges.at(-1)}px`;
    sheet.style.setProperty('--text', `${text - 4}px`);
    this.node.replaceChildren(sheet);
  }

  // Draws the rows from `first` up to `end`. Places are relative to `first`.
  draw(view, first, end, shift) {
    const rows = this.column.rows.slice(first, end);
    const spans = this.column.spans.filter(span => span[3] < end && span[4] >= first);
    this.body.style.top = `${TOP - shift}px`;
    this.body.classList.toggle('choosing', view.value !== null);
    this.body.replaceChildren(
      ...rows.flatMap((row, at) => [this.drawRow(view, row, first + at, at * ROW), ...this.drawGauges(row, at * ROW)]),
      ...spans.map(span => this.drawSpan(view, span, first, end)),
      ...rows.flatMap((row, at) => this.drawMarks(row, at * ROW)),
    );
  }

  drawRow(view, row, index, top) {
    const kinds = ['block' in row && 'head', row.edit, row.differs && 'differs', index === view.row && 'current'];
    const loops = element('span', 'loops');
    loops.style.backgroundSize = `${Math.min(row.depth, 4) * 4}px 100%`;
    const made = box(['row', ...kinds].filter(Boolean).join(' '), 0, top, null, null,
      element('span', 'number', 'inst' in row ? `#${row.inst}` : ''), loops,
      element('span', 'text', ...['code', 'note'].map(side => element('span', side, ...drawParts(row[side], view)))));
    made.title = `${lineText(row.code)}\n${lineText(row.note)}`.trim();
    made.dataset.index = index;
    return made;
  }

  drawGauges(row, top) {
    return (row.pressure ?? []).flatMap(([live, limit], file) => {
      const left = this.gauges + file * GAUGE, { name, width } = this.column.files[file];
      const [full, edge] = [live, limit].map(units => Math.min(units * this.scales[file], GAUGE - 4));
      const bars = [box('live', left, top, Math.min(full, edge), null), box('limit', left + edge, top, null, null)];
      if (live > limit) bars.push(box('live excess', left + edge + 1, top, full - edge, null));
      bars.forEach(bar => (bar.title = `${name}: ${live / width} live, room for ${limit / width}`));
      return bars;
    });
  }

  // A span runs from the middle of one row to the middle of another, but from and to a head's top.
  drawSpan(view, [value, lane, count, start, stop], first, end) {
    const place = index => {
      const row = this.column.rows[index], middle = row && !('block' in row) ? ROW / 2 : 0;
      return Math.min(Math.max((index - first) * ROW + middle, 0), (end - first) * ROW);
    };
    const width = this.edges[lane + count] - this.edges[lane] - 2;
    const height = Math.max(place(stop) - place(start) - 1, 0), fits = height > value.length * 6 + 12;
    const made = box(value === view.value ? 'span chosen' : 'span', this.edges[lane] + 1, place(start), width, height, fits ? value : '');
    Object.assign(made.style, { background: colour(value), lineHeight: `${width}px` });
    made.dataset.value = made.title = value;
    return made;
  }

  drawMarks(row, top) {
    const middle = ([lane, count]) => (this.edges[lane] + this.edges[lane + count]) / 2;
    const mark = (kind, lanes, shift) => box(`mark ${kind} ${row.edit ?? ''}`, middle(lanes) - 3, top + 6 + shift, 6, null);
    const { reads = [], writes = [], clobbers = [] } = row, apart = row.edit ? 0 : 3;
    const marks = [
      ...clobbers.map(lane => box('clobber', this.edges[lane], top, this.edges[lane + 1] - this.edges[lane], null, '×')),
      ...reads.map(lanes => mark('read', lanes, -apart)),
      ...writes.map(lanes => mark('written', lanes, apart)),
    ];
    if (row.edit && reads.length && writes.length) {
      const [from, to] = [middle(reads[0]), middle(writes[0])];
      marks.unshift(box(`arrow ${row.edit}`, Math.min(from, to), top + 8, Math.abs(to - from), null));
    }
    return marks;
  }
}
