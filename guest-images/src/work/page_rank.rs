//! PageRank, in fixed point. An operation computes one vertex's new rank.
//!
//! A vertex pulls from its neighbours what each hands out per edge. Those amounts are kept in two
//! arrays, one read and one written in each round. Each vCPU has a fixed share of the vertices.

use core::ops::Range;

use super::Work;
use super::graph::{Graph, MAX_VALUE};
use crate::barrier::Barrier;
use crate::layout::ROUND_BARRIER;
use crate::memory::Memory;
use crate::{Fault, Settings};

/// The rank that every vertex would have if all were alike.
const UNIT: usize = 1 << 20;
const DAMPING_PERCENT: usize = 85;
/// The array of how many vertices pull from each vertex.
const PULLERS: usize = 2;

pub struct PageRank<'a> {
    graph: Graph<'a>,
    barrier: Barrier<'a>,
    own: Range<usize>,
    /// The round being computed, from 1; it reads what the one before wrote.
    round: usize,
    next_vertex: usize,
}

impl<'a> PageRank<'a> {
    pub fn new(memory: Memory<'a>, settings: &Settings) -> Self {
        let graph = Graph::new(memory, settings);
        let own = memory.share_of(0..graph.vertices);
        Self {
            graph,
            barrier: Barrier::new(&memory, ROUND_BARRIER),
            round: 1,
            next_vertex: own.start,
            own,
        }
    }

    /// The array that `round` writes.
    fn amounts(&self, round: usize) -> usize {
        self.graph.array(round % 2)
    }

    fn compute(&self, vertex: usize) -> Result<(), Fault> {
        let (graph, round) = (&self.graph, self.round);
        let (old, new) = (self.amounts(round - 1), self.amounts(round));
        graph.read_next(graph.start_of(vertex), 0)?;
        let mut pulled = 0;
        for edge in graph.edges_of(vertex)? {
            pulled += graph.read(old + graph.read_next(edge, 0)?, round - 1)?;
        }
        let rank = (UNIT * (100 - DAMPING_PERCENT) + pulled * DAMPING_PERCENT) / 100;
        let pullers = graph.read_next(graph.array(PULLERS) + vertex, 0)?;
        // A vertex that nobody pulls from is checked only here.
        graph.check(new + vertex, round.saturating_sub(2))?;
        graph.write_next(new + vertex, round, (rank / pullers.max(1)).min(MAX_VALUE));
        Ok(())
    }
}

impl Work for PageRank<'_> {
    const IS_SPREAD: bool = true;

    fn initial_frames(&self) -> usize {
        self.graph.memory.layout.data().len()
    }

    fn fill(&mut self, frame: usize) -> Result<(), Fault> {
        self.graph.fill(frame, [0; 3], |graph, neighbour| {
            let at = graph.array(PULLERS) + neighbour;
            graph.put(at, 0, graph.check(at, 0)? + 1);
            Ok(())
        })
    }

    fn operate(&mut self, ops: usize) -> Result<usize, Fault> {
        if !self.barrier.is_open() {
            return Ok(0);
        }
        let vertices = self.next_vertex..self.own.end.min(self.next_vertex + ops);
        vertices.clone().try_for_each(|v| self.compute(v))?;
        self.next_vertex = vertices.end;
        if self.next_vertex == self.own.end {
            self.barrier.arrive(|| ());
            self.round += 1;
            self.next_vertex = self.own.start;
        }
        Ok(vertices.len())
    }

    fn verify(&mut self) -> Result<(), Fault> {
        let (graph, round) = (&self.graph, self.round);
        let (first, next, end) = (self.own.start, self.next_vertex, self.own.end);
        let (old, new) = (self.amounts(round - 1), self.amounts(round));
        let pullers = graph.array(PULLERS);
        graph.verify_words(old + first..old + end, round - 1)?;
        graph.verify_words(new + first..new + next, round)?;
        graph.verify_words(new + next..new + end, round.saturating_sub(2))?;
        graph.verify_words(pullers + first..pullers + end, 0)?;
        graph.verify()
    }
}
