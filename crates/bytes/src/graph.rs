//! The interference graph of an allocation's webs, with the places that each may take instead.

use crate::marker;
use crate::price::{self, Price, Shape, Term};
use crate::survey::{Form, Role, takes_any_register};
use crate::unit::{self, LOW_BYTES, PLAIN_BYTES, PLAIN_REGISTERS, Unit, Units};
use crate::webs::{BlockWebs, Copy, Event, Instruction, Web, Webs};
use regalloc2::{
    Allocation, Function, Operand, OperandConstraint, OperandKind, OperandPos, Output,
};
use std::collections::BTreeSet;

pub(crate) type NodeId = usize;
/// A first unit, or `SLOT`.
pub(crate) type Place = Unit;
/// The slot that the node began in. One that began in a register cannot go to a slot, so no copy ever
/// leads from one slot to another.
pub(crate) const SLOT: Place = 32;

/// A web, together with those that ties bind to it.
#[derive(Clone)]
pub(crate) struct Node {
    /// Where it is with whole registers.
    pub home: Allocation,
    /// A set of places.
    pub allowed: Units,
    pub is_wide: bool,
    pub edges: Vec<Edge>,
    /// The indices of the terms that depend on it.
    pub terms: Vec<usize>,
    /// The other ends of its copies.
    pub partners: Vec<NodeId>,
}

/// Leads to a node that must not share a unit with this one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Edge {
    node: u32,
    /// This node fills or overwrites its whole register while the other is live, and the reverse.
    spreads: bool,
    other_spreads: bool,
}

impl Edge {
    #[inline]
    pub fn node(&self) -> NodeId {
        self.node as NodeId
    }

    /// The places that the other node denies to this one, from `place`.
    #[inline]
    pub fn denies(&self, place: Place) -> Units {
        let reaches_other_byte =
            if unit::is_high(place) { self.spreads } else { self.other_spreads };
        (1 << place | Units::from(reaches_other_byte) << (place ^ 1)) & ((1 << SLOT) - 1)
    }
}

/// An instruction that has a byte form.
pub(crate) struct Formed {
    pub inst: regalloc2::Inst,
    /// The nodes that live across it.
    pub across: Vec<NodeId>,
}

/// What runs in a block.
#[derive(Default)]
pub(crate) struct BlockCode {
    pub actions: Vec<Action>,
    pub live_out: Vec<NodeId>,
}

pub(crate) enum Action {
    /// Those of the term with this index.
    Copies(usize),
    Instruction {
        uses: Vec<NodeId>,
        defs: Vec<NodeId>,
        form: Option<Form>,
    },
}

#[derive(Default)]
pub(crate) struct Graph {
    pub blocks: Vec<BlockCode>,
    pub nodes: Vec<Node>,
    /// By node, its place with whole registers.
    pub homes: Vec<Place>,
    pub terms: Vec<Term>,
    /// As `Output::allocs`; none for what is not an integer value.
    pub operands: Vec<Option<NodeId>>,
    pub formed: Vec<Formed>,
}

/// An allocation with whole registers, and what is known of its function.
pub(crate) struct Input<'a> {
    pub function: &'a dyn Function,
    pub output: &'a Output,
    /// By vreg.
    pub is_byte: &'a [bool],
    pub forms: &'a [Option<Form>],
    /// By block.
    pub weights: &'a [Price],
    /// The units that cost nothing more to write.
    pub usable: Units,
}

impl Graph {
    pub fn new(input: &Input<'_>) -> Self {
        let mut webs = Webs::new(input.function, input.output);
        let mut builder = Builder::new(input, &mut webs);
        for (block, &weight) in webs.blocks.iter().zip(input.weights) {
            builder.block(block, weight);
        }
        let mut graph = builder.graph;
        graph.homes = graph.nodes.iter().map(Node::home_place).collect();
        for node in &mut graph.nodes {
            // Of several edges to one node, what counts is the union of what they deny.
            node.edges.sort_unstable();
            node.edges.dedup_by(|later, kept| {
                let is_same = later.node == kept.node;
                kept.spreads |= is_same && later.spreads;
                kept.other_spreads |= is_same && later.other_spreads;
                is_same
            });
        }
        for (index, term) in graph.terms.iter().enumerate() {
            let nodes: BTreeSet<_> = term.nodes().collect();
            nodes.into_iter().for_each(|node| graph.nodes[node].terms.push(index));
            for copy in term.copies() {
                graph.nodes[copy.from].partners.push(copy.to);
                graph.nodes[copy.to].partners.push(copy.from);
            }
        }
        graph
    }

    /// Whether a node in a slot gets there from a high byte, and so by a store of one byte.
    pub fn is_stored_narrow(&self, node: NodeId, places: &[Place]) -> bool {
        let mut copies = self.nodes[node].terms.iter().flat_map(|&term| self.terms[term].copies());
        copies.any(|copy| copy.to == node && unit::is_high(places[copy.from]))
    }
}

impl Node {
    fn home_place(&self) -> Place {
        unit::number(self.home).map_or(SLOT, |register| 2 * register)
    }

    /// Rules out the other places. Its home stays, as the allocation has shown that to be right.
    fn confine(&mut self, places: Units) {
        self.allowed &= places | 1 << self.home_place();
    }
}

struct Builder<'a> {
    input: &'a Input<'a>,
    /// By web: the one that stands for its set, whether more than a byte of it matters, and its node.
    roots: Vec<Web>,
    is_wide: Vec<bool>,
    nodes: Vec<NodeId>,
    /// The roots that are live at the current point.
    live: BTreeSet<Web>,
    /// Those of the current block, in reverse.
    actions: Vec<Action>,
    graph: Graph,
}

impl<'a> Builder<'a> {
    fn new(input: &'a Input<'a>, webs: &mut Webs) -> Self {
        let roots: Vec<_> = (0..webs.homes.len()).map(|web| webs.sets.root(web)).collect();
        let is_wide = wide_webs(input, webs, &roots);
        let mut tied = webs.sets.clone();
        for instruction in instructions(webs) {
            let operands = input.function.inst_operands(instruction.inst);
            for (position, &web) in instruction.webs.iter().enumerate() {
                if let (Some(web), Some(owner)) =
                    (web, instruction.webs[marker::owner(operands, position)])
                {
                    tied.join(web, owner);
                }
            }
        }
        let operands = vec![None; input.output.allocs.len()];
        let mut graph = Graph { operands, ..Graph::default() };
        let mut nodes: Vec<NodeId> = Vec::new();
        for (web, &home) in webs.homes.iter().enumerate() {
            // A set's root is its first member.
            nodes.push(nodes.get(tied.root(web)).copied().unwrap_or(graph.nodes.len()));
            if nodes[web] == graph.nodes.len() {
                let (edges, terms, partners) = Default::default();
                graph.nodes.push(Node {
                    home,
                    allowed: Units::MAX,
                    is_wide: false,
                    edges,
                    terms,
                    partners,
                });
            }
            let node = &mut graph.nodes[nodes[web]];
            node.is_wide |= is_wide[web];
            node.confine(input.usable & if is_wide[web] { LOW_BYTES } else { Units::MAX });
        }
        Self { input, roots, is_wide, nodes, live: BTreeSet::new(), actions: Vec::new(), graph }
    }

    fn block(&mut self, block: &BlockWebs, weight: Price) {
        self.live = block.live_out.iter().map(|&web| self.roots[web]).collect();
        // The copies since the last instruction, each with whether its source outlives it.
        let mut run = Vec::new();
        for event in block.events.iter().rev() {
            match event {
                Event::Copy(copy) if self.is_dead_split(copy) => {}
                Event::Copy(copy) => run.push(self.copy(copy)),
                Event::Instruction(instruction) => {
                    self.add_copies(&mut run, weight);
                    self.instruction(instruction, weight);
                }
            }
        }
        self.add_copies(&mut run, weight);
        let actions = self.actions.drain(..).rev().collect();
        let live_out = block.live_out.iter().map(|&web| self.nodes[web]).collect();
        self.graph.blocks.push(BlockCode { actions, live_out });
    }

    /// Such a split gets no term. So its edit stays a copy of a register to itself, and is dropped.
    fn is_dead_split(&self, copy: &Copy) -> bool {
        let home = |web: Web| self.graph.nodes[self.nodes[web]].home;
        home(copy.from) == home(copy.to) && !self.live.contains(&self.roots[copy.to])
    }

    fn copy(&mut self, copy: &Copy) -> (price::Copy, bool) {
        let (from, to) = (self.roots[copy.from], self.roots[copy.to]);
        self.live.remove(&to);
        let is_wide = self.is_wide[to];
        let is_equal = |&web: &Web| {
            self.is_wide[web] == is_wide
                && copy.equals.iter().any(|&equal| self.roots[equal] == web)
        };
        let others: Vec<_> = self.live.iter().copied().filter(|web| !is_equal(web)).collect();
        others.into_iter().for_each(|other| self.connect(to, other, false));
        let outlives = !self.live.insert(from);
        (
            price::Copy { edit: copy.edit, from: self.nodes[from], to: self.nodes[to], is_wide },
            outlives,
        )
    }

    /// `run` is in reverse.
    fn add_copies(&mut self, run: &mut Vec<(price::Copy, bool)>, weight: Price) {
        run.reverse();
        let (mut rest, first_term) = (&run[..], self.graph.terms.len());
        while let [(first, _), ..] = rest {
            let ring = self.ring_length(rest);
            let (copies, later) = rest.split_at(ring.unwrap_or(1));
            let shape = match ring {
                Some(_) => Shape::Ring(copies.iter().map(|copy| copy.0).collect()),
                None => Shape::Copy(*first),
            };
            self.graph.terms.push(Term { weight, shape });
            rest = later;
        }
        self.actions.extend((first_term..self.graph.terms.len()).rev().map(Action::Copies));
        run.clear();
    }

    /// That of the ring of bytes which the run begins with.
    fn ring_length(&self, run: &[(price::Copy, bool)]) -> Option<usize> {
        let home = |node: NodeId| self.graph.nodes[node].home;
        let last = run.iter().position(|(copy, _)| copy.from == run[0].0.to)?;
        let ring = &run[..=last];
        let follows = |earlier: price::Copy, later: price::Copy| {
            home(earlier.from) == home(later.to) && earlier.edit + 1 == later.edit
        };
        let is_ring = last >= 2
            && !ring[last].1
            && ring.iter().all(|(copy, _)| !copy.is_wide)
            && ring.windows(2).all(|pair| follows(pair[0].0, pair[1].0));
        is_ring.then_some(ring.len())
    }

    fn instruction(&mut self, instruction: &Instruction, weight: Price) {
        let Instruction { inst, webs, watched } = instruction;
        let all = self.input.function.inst_operands(*inst);
        let form = self.input.forms.get(inst.index()).copied().flatten();
        let role = |position| form.map(|form| form.role(marker::owner(all, position)));
        let operands =
            webs.iter().enumerate().filter_map(|(at, web)| Some((at, self.roots[(*web)?])));
        let operands: Vec<_> = operands.collect();
        let (defs, uses): (Vec<_>, Vec<_>) =
            operands.iter().partition(|operand| all[operand.0].kind() == OperandKind::Def);
        self.live.retain(|&web| defs.iter().all(|def: &(usize, Web)| def.1 != web));
        let across: Vec<_> = self.live.iter().copied().collect();
        let late_uses = uses.iter().filter(|operand| is_read_late(all, operand.0));
        let late_webs = late_uses.chain(&defs).map(|operand| operand.1);
        let late: Vec<_> = across.iter().copied().chain(late_webs).collect();
        for &(position, def) in &defs {
            let early = uses
                .iter()
                .map(|operand| operand.1)
                .filter(|_| all[position].pos() == OperandPos::Early);
            for other in late.iter().copied().chain(early) {
                self.connect(def, other, role(position) != Some(Role::Byte));
            }
        }
        let clobbers = self.input.function.inst_clobbers(*inst).into_iter();
        let clobbers = clobbers.filter_map(|register| unit::number(Allocation::reg(register)));
        let spared = clobbers.fold(Units::MAX, |units, register| units & !(3 << (2 * register)));
        late.iter().for_each(|&web| self.node(web).confine(spared));
        let offset = self.input.output.inst_alloc_offsets[inst.index()] as usize;
        for &(position, web) in &operands {
            self.graph.operands[offset + position] = Some(self.nodes[web]);
            let bytes = if role(position) == Some(Role::Byte) { Units::MAX } else { LOW_BYTES };
            self.node(web).confine(if takes_any_register(all[position]) { bytes } else { 0 });
        }
        watched.iter().for_each(|&web| self.node(web).confine(0));
        if form.is_some() {
            let limit =
                |at| if role(at) == Some(Role::Byte) { PLAIN_BYTES } else { PLAIN_REGISTERS };
            let limits = operands.iter().map(|&(at, web)| (self.nodes[web], limit(at)));
            self.graph.terms.push(Term { weight, shape: Shape::Form(limits.collect()) });
            let across = across.iter().map(|&web| self.nodes[web]).collect();
            self.graph.formed.push(Formed { inst: *inst, across });
        }
        let nodes =
            |own: &[(usize, Web)]| own.iter().map(|operand| self.nodes[operand.1]).collect();
        self.actions.push(Action::Instruction { uses: nodes(&uses), defs: nodes(&defs), form });
        self.live.extend(uses.iter().map(|operand| operand.1));
        self.live.extend(watched.iter().map(|&web| self.roots[web]));
    }

    fn node(&mut self, web: Web) -> &mut Node {
        &mut self.graph.nodes[self.nodes[web]]
    }

    /// Notes that `written` is written while `live` is live, and whether with its whole register.
    fn connect(&mut self, written: Web, live: Web, is_whole: bool) {
        let (one, other, nodes) = (self.nodes[written], self.nodes[live], &mut self.graph.nodes);
        if one != other {
            let (spreads, other_spreads) = (is_whole || nodes[one].is_wide, nodes[other].is_wide);
            nodes[one].edges.push(Edge { node: other as u32, spreads, other_spreads });
            nodes[other].edges.push(Edge {
                node: one as u32,
                spreads: other_spreads,
                other_spreads: spreads,
            });
        }
    }
}

/// Lowerings rely on it that beside a tie, the other values are read after the result is written.
pub(crate) fn is_read_late(operands: &[Operand], position: usize) -> bool {
    let own = operands[position];
    let mut tied = operands.iter().filter_map(|operand| match operand.constraint() {
        OperandConstraint::Reuse(input) => Some(operands[input].vreg()),
        _ => None,
    });
    let is_fixed = matches!(own.constraint(), OperandConstraint::FixedReg(_));
    own.pos() == OperandPos::Late
        || (!is_fixed && tied.clone().next().is_some() && tied.all(|input| input != own.vreg()))
}

fn instructions(webs: &Webs) -> impl Iterator<Item = &Instruction> {
    let events = webs.blocks.iter().flat_map(|block| &block.events);
    events.filter_map(|event| if let Event::Instruction(own) = event { Some(own) } else { None })
}

/// By web: whether it is a wide operand, a debugger may read it, or it is copied to such a web.
fn wide_webs(input: &Input<'_>, webs: &Webs, roots: &[Web]) -> Vec<bool> {
    let mut sources = vec![Vec::new(); roots.len()];
    for event in webs.blocks.iter().flat_map(|block| &block.events) {
        if let Event::Copy(copy) = event {
            sources[roots[copy.to]].push(copy.from);
        }
    }
    let mut pending = Vec::new();
    for Instruction { inst, webs, watched } in instructions(webs) {
        let operands = input.function.inst_operands(*inst).iter().zip(webs);
        let wide = |(operand, web): (&Operand, &Option<Web>)| {
            web.filter(|_| !input.is_byte[operand.vreg().vreg()])
        };
        pending.extend(operands.filter_map(wide).chain(watched.iter().copied()));
    }
    let mut is_wide = vec![false; roots.len()];
    while let Some(web) = pending.pop() {
        is_wide[roots[web]] = true;
        pending.append(&mut sources[roots[web]]);
    }
    roots.iter().map(|&root| is_wide[root]).collect()
}
