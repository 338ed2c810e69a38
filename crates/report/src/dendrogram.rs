//! Lays out the top of a dendrogram.

use meltwatch_detect::Join;

/// More joins than this cannot be told apart across a page.
const MAX_JOINS: usize = 400;
const JOINS_BELOW_CUT: usize = 120;

/// One join as a bracket: the (x, height) of both feet, and the height of its bar.
#[derive(Debug, PartialEq, serde::Serialize)]
pub(crate) struct Bracket {
    feet: [[f32; 2]; 2],
    height: f32,
}

/// The highest joins. What lies below them is drawn as leaves, at x = 0, 1, 2 and so on.
pub(crate) fn brackets(joins: &[Join], cut: f32) -> Vec<Bracket> {
    let above_cut = joins.iter().filter(|join| join.height > cut).count();
    let hidden = joins.len().saturating_sub(MAX_JOINS.min(above_cut + JOINS_BELOW_CUT));
    let mut layout = Layout { joins, hidden, leaves: 0, brackets: Vec::new() };
    if let Some(root) = joins.len().checked_sub(1) {
        layout.place(root);
    }
    layout.brackets
}

struct Layout<'a> {
    joins: &'a [Join],
    /// Joins too low to be drawn.
    hidden: usize,
    leaves: usize,
    brackets: Vec<Bracket>,
}

impl Layout<'_> {
    /// Lays out a join and all below it, and gives the middle of its bar.
    fn place(&mut self, join: usize) -> [f32; 2] {
        let Join { children, height } = self.joins[join];
        let feet = children.map(|node| match node.checked_sub(self.joins.len() + 1) {
            Some(child) if (self.hidden..join).contains(&child) => self.place(child),
            _ => {
                self.leaves += 1;
                [(self.leaves - 1) as f32, 0.0]
            }
        });
        self.brackets.push(Bracket { feet, height });
        [feet[0][0].midpoint(feet[1][0]), height]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_join_stands_on_the_middle_of_its_children() {
        let joins =
            [Join { children: [0, 2], height: 1.0 }, Join { children: [1, 3], height: 4.0 }];
        let expected = [
            Bracket { feet: [[1.0, 0.0], [2.0, 0.0]], height: 1.0 },
            Bracket { feet: [[0.0, 0.0], [1.5, 1.0]], height: 4.0 },
        ];
        assert_eq!(brackets(&joins, 2.0), expected);
    }

    #[test]
    fn a_long_chain_is_cut_short() {
        let link = |join: usize| Join { children: [join + 1, 50_000 + join], height: join as f32 };
        let chain: Vec<_> = (0..50_000).map(link).collect();
        assert_eq!(brackets(&chain, 0.0).len(), MAX_JOINS);
    }
}
