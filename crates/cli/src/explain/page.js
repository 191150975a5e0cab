
// Scrolls, selects and searches. The address's fragment holds the selection, so it can be passed on.

const byId = id => document.getElementById(id);
const sheets = JSON.parse(byId('data').textContent), scroller = byId('scroller');
const view = { sheet: null, panels: [], height: 0, value: null, row: null, instRows: [], blockRows: [] };
const LISTED_EDITS = 500;

function openSheet(index) {
  const sheet = sheets[index], { rows } = sheet.columns[0];
  const panels = sheet.columns.map(column => new Panel(column));
  Object.assign(view, { sheet, panels, height: rows.length, value: null, row: null, instRows: [], blockRows: [] });
  rows.forEach((row, at) => {
    if ('inst' in row) view.instRows[row.inst] = at;
    if ('block' in row) view.blockRows[row.block] = at;
  });
  document.title = `${sheet.name} · tessera explain`;
  byId('functions').selectedIndex = index;
  byId('differences').hidden = byId('differs-key').hidden = panels.length < 2;
  byId('panels').replaceChildren(...panels.map(panel => panel.node));
  scroller.scrollTop = 0;
  layOut();
}

function layOut() {
  byId('panels').style.height = `${scroller.clientHeight}px`;
  byId('extent').style.height = `${Math.max(TOP + (view.height + 2) * ROW, scroller.clientHeight)}px`;
  view.panels.forEach(panel => panel.layOut());
  refresh();
}

function refresh() {
  drawRows();
  drawOverview();
  byId('details').replaceChildren(...view.sheet.columns.map(column => element('div', '', ...details(column))));
}

function drawRows() {
  const first = Math.floor(scroller.scrollTop / ROW);
  const end = Math.min(first + Math.ceil(scroller.clientHeight / ROW), view.height);
  view.panels.forEach(panel => panel.draw(view, first, end, scroller.scrollTop - first * ROW));
}

function drawOverview() {
  const canvas = byId('overview'), pen = canvas.getContext('2d'), style = getComputedStyle(canvas);
  [canvas.width, canvas.height] = [canvas.clientWidth, canvas.clientHeight];
  const scale = canvas.height / view.height, width = canvas.width / view.panels.length;
  view.sheet.columns.forEach((column, index) => {
    const paint = (name, left, share, start, end) => {
      pen.fillStyle = style.getPropertyValue(`--${name}`);
      pen.fillRect((index + left) * width, start * scale, share * width, Math.max((end - start) * scale, 0.6));
    };
    column.spans.filter(span => span[0] === view.value).forEach(span => paint('chosen', 0, 1, span[3], span[4]));
    column.rows.forEach((row, at) => row.edit && paint(row.edit, 0.25, 0.5, at, at + 1));
  });
}

// The selected row in full, and then each edit of the selected value.
function details(column) {
  const line = at => {
    const row = column.rows[at], next = column.rows.find((later, index) => index >= at && 'inst' in later);
    const where = element('span', '', row.edit ? `before #${next.inst}` : 'inst' in row ? `#${row.inst}` : '');
    where.dataset.row = at;
    return element('p', row.edit ?? '', where, ' ', ...drawParts(row.code, view), row.note.length ? ' — ' : '', ...drawParts(row.note, view));
  };
  const lines = view.row !== null && column.rows[view.row].code.length ? [line(view.row)] : [];
  if (view.value === null) return lines.length ? lines : ['Click a value to follow it, or a row to read it in full.'];
  const places = column.spans.filter(span => span[0] === view.value).map(span => placeName(column, span));
  const edits = [...column.rows.keys()].filter(at => column.rows[at].edit && column.rows[at].code.some(part => part.value === view.value));
  const title = element('p', '', element('b', '', view.value), ` is in ${[...new Set(places)].join(', ') || 'no place'}; edits: ${edits.length}`);
  const more = edits.length > LISTED_EDITS ? [element('p', '', `and ${edits.length - LISTED_EDITS} more`)] : [];
  return [...lines, title, ...edits.slice(0, LISTED_EDITS).map(line), ...more];
}

function placeName(column, [, lane, count]) {
  return column.lanes.slice(lane, lane + count).map(part => part.name).filter(Boolean).join('+');
}

function goTo(row) {
  view.row = row;
  const top = row * ROW - scroller.scrollTop;
  if (top < 0 || top > scroller.clientHeight - TOP - 2 * ROW) scroller.scrollTop = row * ROW - scroller.clientHeight / 3;
}

// Goes to the next row, in either direction and round the ends, that is `wanted` in some column.
function step(direction, wanted) {
  const from = view.row ?? Math.floor(scroller.scrollTop / ROW);
  for (let distance = 1; distance <= view.height; distance++) {
    const at = (from + direction * distance + view.height) % view.height;
    if (view.sheet.columns.some(column => wanted(column.rows[at]))) return change(() => goTo(at));
  }
}

// Returns whether the text names a value, a block or an instruction.
function find(text) {
  const { rows } = view.sheet.columns[0];
  const isValue = rows.some(row => mentions(row, text));
  const isPlace = row => ('block' in row ? row.code[0].name === text : [`#${row.inst}`, `${row.inst}`].includes(text) && 'inst' in row);
  const at = rows.findIndex(row => (isValue ? !row.edit && mentions(row, text) : isPlace(row)));
  if (isValue) view.value = text;
  if (at >= 0) goTo(at);
  return at >= 0;
}

function change(action) {
  action();
  refresh();
  const entries = Object.entries({ function: byId('functions').selectedIndex, value: view.value, row: view.row });
  history.replaceState(null, '', `#${new URLSearchParams(entries.filter(entry => entry[1] !== null))}`);
}

function costliestSheet() {
  const costs = sheets.map(sheet => Math.max(...sheet.columns.map(column => column.cost)));
  return costs.reduce((best, cost, index) => (cost > costs[best] ? index : best), 0);
}

function openFragment() {
  const wanted = new URLSearchParams(location.hash.slice(1));
  const [index, row] = ['function', 'row'].map(name => Number.parseInt(wanted.get(name)));
  openSheet(index in sheets ? index : costliestSheet());
  if (wanted.has('value')) find(wanted.get('value'));
  if (row >= 0 && row < view.height) goTo(row);
  refresh();
}

const editOfValue = row => row.edit && (view.value === null || mentions(row, view.value));
const ACTIONS = [
  ['next-edit', 'n', () => step(1, editOfValue)],
  ['previous-edit', 'p', () => step(-1, editOfValue)],
  ['next-difference', 'd', () => step(1, row => row.differs)],
  ['previous-difference', 'D', () => step(-1, row => row.differs)],
];
ACTIONS.forEach(([id, , action]) => byId(id).addEventListener('click', action));
document.addEventListener('keydown', event => {
  if (event.target.matches('input, select') || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key === 'Escape') change(() => (view.value = view.row = null));
  ACTIONS.find(action => action[1] === event.key)?.[2]();
});
document.addEventListener('click', event => {
  const { value, row, index } = event.target.closest('[data-value], [data-row], [data-index]')?.dataset ?? {};
  if (value !== undefined) change(() => (view.value = value === view.value ? null : value));
  else if (row !== undefined) change(() => goTo(Number(row)));
  else if (index !== undefined) change(() => (view.row = Number(index)));
});
byId('search').addEventListener('change', ({ target }) => {
  const text = target.value.trim();
  change(() => target.classList.toggle('unknown', !find(text) && text !== ''));
});
byId('overview').addEventListener('click', ({ offsetY, target }) => {
  change(() => goTo(Math.min(Math.floor((offsetY / target.clientHeight) * view.height), view.height - 1)));
});
byId('functions').append(...sheets.map(sheet => new Option(sheet.name || 'problem')));
byId('functions').addEventListener('change', ({ target }) => change(() => openSheet(target.selectedIndex)));
scroller.addEventListener('scroll', drawRows);
addEventListener('resize', layOut);
addEventListener('hashchange', openFragment);
openFragment();
scroller.focus();
