function options = ddeset(varargin)
  options = struct(varargin{:});
end
