//! Colourability under aliasing, without solving anything (Smith, Ramsey and Emptyay, 2004).
//!
//! A node's *squeeze* is the most registers that its neighbours could deny it. If that is less than
//! it has, it can be *simplified*: set aside, and coloured after all the others. A graph that can be
//! emptied in this way is *greedily colourable*.

use crate::machine::puzzle::{Puzzle, Shape};
use crate::machine::{Machine, Units, fitting, span};
use alloc::vec::Vec;
use core::ops::{AddAssign, SubAssign};

/// The registers that a node may take. Fixed operands and clobbers are left out of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Palette {
    pub allowed: Units,
    pub width: u8,
}

impl Palette {
    /// Whether some choices from the two could alias.
    pub fn overlaps(self, other: Self) -> bool {
        self.units() & other.units() != 0
    }

    /// Without the registers that have any of these units.
    pub fn avoiding(self, units: Units) -> Self {
        Self { allowed: self.allowed & fitting(!units, self.width), ..self }
    }

    /// What one node that stands for both may take, if there can be one.
    pub fn shared(self, other: Self) -> Option<Self> {
        let allowed = self.allowed & other.allowed;
        (self.width == other.width && allowed != 0).then_some(Self { allowed, ..self })
    }

    /// Whether each of its registers would also do for `other`.
    pub fn satisfies(self, other: Self) -> bool {
        self.width >= other.width && self.allowed & !other.allowed == 0
    }

    /// Registers are aligned, so the product has no carries.
    fn units(self) -> Units {
        self.allowed.wrapping_mul(span(0, self.width))
    }
}

/// Registers denied, by neighbours that can be anywhere in the file and by confined ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Squeeze {
    open: u32,
    confined: u32,
}

impl AddAssign for Squeeze {
    fn add_assign(&mut self, other: Self) {
        (self.open, self.confined) = (self.open + other.open, self.confined + other.confined);
    }
}

impl SubAssign for Squeeze {
    fn sub_assign(&mut self, other: Self) {
        (self.open, self.confined) = (self.open - other.open, self.confined - other.confined);
    }
}

/// A file's classes as a tree of two levels. Those of some widths are *confined* to a region, as
/// x86-32's bytes are to four registers, and however many they are they can deny no more than that.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ClassTree {
    /// The sum of the confined widths, which are powers of two.
    widths: u8,
    region: Units,
}

impl ClassTree {
    pub fn of(machine: &Machine, file: usize) -> Self {
        let mut regions = [0; 7];
        for class in machine.classes.iter().filter(|class| usize::from(class.file) == file) {
            regions[class.width.ilog2() as usize] |=
                Palette { allowed: class.registers, width: class.width }.units();
        }
        let whole = regions.iter().fold(0, |whole, region| whole | region);
        let confined = regions.into_iter().enumerate().filter(|pair| pair.1 != whole);
        confined.fold(Self::default(), |tree, (power, region)| Self {
            widths: tree.widths | 1 << power,
            region: tree.region | region,
        })
    }

    /// The worst that one neighbour can do to a node.
    pub fn worst(self, node: Palette, neighbour: Palette) -> Squeeze {
        let denied = u32::from(neighbour.width >> node.width.trailing_zeros()).max(1);
        match self.widths & neighbour.width {
            0 => Squeeze { open: denied, confined: 0 },
            _ => Squeeze { open: 0, confined: denied },
        }
    }

    /// The registers that a node is sure to have left.
    pub fn slack(self, node: Palette, squeeze: Squeeze) -> i64 {
        let confined = match squeeze.confined {
            0 => 0,
            sum => sum.min((node.allowed ^ node.avoiding(self.region).allowed).count_ones()),
        };
        i64::from(node.allowed.count_ones()) - i64::from(squeeze.open + confined)
    }

    pub fn is_simplifiable(self, node: Palette, squeeze: Squeeze) -> bool {
        self.slack(node, squeeze) > 0
    }
}

const EARLY: u8 = 1;
const LATE: u8 = 2;

/// A piece, as a node of its instruction's graph.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Vertex {
    pub palette: Palette,
    /// The rows that it takes; none if it is fixed, or was fused into another.
    rows: u8,
    /// The piece that it shares a node with; usually itself.
    pub leader: usize,
}

impl Vertex {
    /// Whether it needs a node of its own.
    pub fn is_node(&self) -> bool {
        self.rows != 0
    }

    pub fn is_simultaneous(&self, other: &Self) -> bool {
        self.rows & other.rows != 0
    }
}

/// The interference graph of one puzzle: a component of the elementary graph.
#[derive(Default)]
pub(crate) struct Component {
    /// One for each piece.
    pub vertices: Vec<Vertex>,
    is_precoloured: bool,
    remaining: Vec<usize>,
}

impl Component {
    pub fn load(&mut self, puzzle: &Puzzle) {
        self.is_precoloured = puzzle.board.early | puzzle.board.late != 0;
        self.vertices.clear();
        self.vertices.extend(puzzle.pieces.iter().enumerate().map(|(leader, piece)| {
            let Shape { width, early, late, .. } = piece.shape;
            let rows = if early { EARLY } else { 0 } | if late { LATE } else { 0 };
            Vertex {
                palette: Palette { allowed: puzzle.board.openings(&piece.shape), width },
                rows: if piece.is_fixed { 0 } else { rows },
                leader,
            }
        }));
    }

    /// Gives an input that ends here and a result one node, if they are that and can share it.
    pub fn fuse(&mut self, killed: usize, defined: usize) {
        if let Some(palette) = self.fusion(killed, defined) {
            self.vertices[killed] = Vertex { palette, rows: EARLY | LATE, leader: killed };
            self.vertices[defined] = Vertex { palette, rows: 0, leader: killed };
        }
    }

    fn fusion(&self, killed: usize, defined: usize) -> Option<Palette> {
        let (killed, defined) = (self.vertices[killed], self.vertices[defined]);
        killed
            .palette
            .shared(defined.palette)
            .filter(|_| (killed.rows, defined.rows) == (EARLY, LATE))
    }

    /// Smith's test: whether it is greedily colourable. If it `may_fuse`, this is Algorithm 4.1 of
    /// Tavares's thesis: when stuck, and unless something is pre-coloured, it fuses one pair.
    pub fn simplify(&mut self, tree: ClassTree, may_fuse: bool) -> bool {
        self.remaining.clear();
        self.remaining.extend((0..self.vertices.len()).filter(|&at| self.vertices[at].is_node()));
        while !self.remaining.is_empty() {
            if let Some(low) = self.remaining.iter().rposition(|&at| self.is_simplifiable(tree, at))
            {
                self.remaining.swap_remove(low);
            } else if may_fuse
                && !self.is_precoloured
                && let Some((killed, defined)) = self.widest_pair()
            {
                self.fuse(killed, defined);
                self.remaining.retain(|&at| at != defined);
            } else {
                return false;
            }
        }
        true
    }

    fn is_simplifiable(&self, tree: ClassTree, at: usize) -> bool {
        let (vertex, mut squeeze) = (&self.vertices[at], Squeeze::default());
        for other in self.remaining.iter().filter(|&&other| other != at) {
            let other = &self.vertices[*other];
            if vertex.is_simultaneous(other) && vertex.palette.overlaps(other.palette) {
                squeeze += tree.worst(vertex.palette, other.palette);
            }
        }
        tree.is_simplifiable(vertex.palette, squeeze)
    }

    fn widest_pair(&self) -> Option<(usize, usize)> {
        let remaining = || self.remaining.iter().copied();
        remaining()
            .flat_map(|killed| remaining().map(move |defined| (killed, defined)))
            .filter(|&(killed, defined)| self.fusion(killed, defined).is_some())
            .max_by_key(|&(killed, _)| self.vertices[killed].palette.width)
    }
}
