#include "text/scan.hpp"
#include "binding.hpp"

namespace panelinfer::bindings {
namespace {

const Topic text([](py::module_& m) {
  m.def(
      "scan_text",
      [](const py::bytes& data, std::size_t offset, char delimiter, Index width,
         const std::vector<std::vector<Index>>& texts, const std::vector<Index>& numbers, char mark,
         const std::vector<std::string>& missing) -> py::object {
        const std::string_view whole = data;
        require(offset <= whole.size(), "the offset is outside the text");
        const auto scan = without_gil([&] {
          return detail::TextScan(whole.substr(offset),
                                  {delimiter, width, texts, numbers, mark, missing});
        });
        if (!scan.is_worth_reading()) return py::none();

        // NumPy asks for huge pages, which makes its arrays much quicker to fill than Eigen's.
        const auto shape = [&](const std::vector<Index>& columns) {
          return std::vector<Index>{scan.n_lines(), static_cast<Index>(columns.size())};
        };
        py::array_t<double> values(shape(numbers));
        std::vector<py::array_t<std::int32_t>> codes;
        std::vector<std::int32_t*> places;
        for (const auto& set : texts)
          places.push_back(codes.emplace_back(shape(set)).mutable_data());
        double* const cells = values.mutable_data();
        const auto distinct = without_gil([&] { return scan.read(places, cells); });
        if (!distinct) return py::none();
        return py::make_tuple(codes, *distinct, values);
      },
      "data"_a, "offset"_a, "delimiter"_a, "width"_a, "texts"_a, "numbers"_a, "mark"_a,
      "missing"_a);
});

}  // namespace
}  // namespace panelinfer::bindings
