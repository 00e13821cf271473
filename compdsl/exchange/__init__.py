"""Models to and from other tools: SBML, MATLAB and R."""
